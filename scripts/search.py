"""Find the D-optimal points and extrema of some draws."""

import numpy as np

from caldesign.design.strategies.local_optima import local_designs
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    job.save(local=local_designs(job.problem, job.model, job.table("draws").take(np.array(job.span))))
