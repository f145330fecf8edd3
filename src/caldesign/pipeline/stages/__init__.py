"""Every stage of the pipeline, in files that mirror workflow/rules/.

A function imports the library where it needs it, because start-up is most of a short job.
"""

from caldesign.pipeline.stage import Stage
from caldesign.pipeline.stages import calibration, design, nesting, report, study, surrogate

STAGES = {
    each.name: each
    for module in (surrogate, design, nesting, calibration, study, report)
    for each in vars(module).values()
    if isinstance(each, Stage)
}
