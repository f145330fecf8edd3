"""report.html: one self-contained page. Jinja escapes every value, so users' text stays text."""

import base64
import io
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from ruamel.yaml import YAML

from caldesign import __version__
from caldesign.models.curves import by_call
from caldesign.problem.problem import Problem
from caldesign.report import summary
from caldesign.report.answers import answers
from caldesign.report.calibration_text import calibration_section
from caldesign.report.catalogue import FIGURES, MOST_RESPONSES
from caldesign.report.design_text import design_section
from caldesign.report.figure_notes import figure_warnings
from caldesign.report.profiler.section import profiler_section
from caldesign.report.study_text import study_section
from caldesign.report.wording import Tables, listing, number

_LIBRARIES = ("snakemake", "numpy", "scipy", "pandas", "scikit-learn", "emcee", "pyarrow")
_MOST_FIGURE_BYTES = 1_400_000  # beside the largest profiler, more would take the page past 3 MB


def render_page(
    problem: Problem, tables: Tables, figures: Mapping[str, bytes], notes: Sequence[str], profile: str = "null"
) -> str:
    """`profile` is from `profiler.profile.profile_of`."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    captions = {name: caption for section in FIGURES.values() for name, caption in section.items()}
    return environment.get_template("page.html").render(
        problem=problem,
        answers=answers(problem, tables),
        profiler=profiler_section(profile),
        most_responses=MOST_RESPONSES,
        warnings=summary.all_warnings(tables, [*notes, *figure_warnings(figures.values())]),
        figures={name: (text, captions[name]) for name, text in _embedded(figures).items()},
        design=design_section(problem, tables) if "design" in tables else None,
        surrogate=_surrogate(tables) if "surrogate" in tables else None,
        calibration=calibration_section(problem, tables) if "parameters" in tables else None,
        study=study_section(problem, tables) if "study" in tables else None,
        settings=_settings(problem),
        versions={"caldesign": __version__, "Python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
    )


def _embedded(figures: Mapping[str, bytes]) -> dict[str, str]:
    """Return the figures in base 64. If they are too large together, the largest get a palette, which thirds them."""
    contents = dict(figures)
    for name in sorted(figures, key=lambda name: -len(figures[name])):
        if sum(map(len, contents.values())) > _MOST_FIGURE_BYTES:
            from PIL import Image

            image, smaller = Image.open(io.BytesIO(figures[name])).convert("RGB"), io.BytesIO()
            image.quantize(128, Image.Quantize.FASTOCTREE).save(smaller, "png")
            contents[name] = smaller.getvalue()
    return {name: base64.b64encode(content).decode() for name, content in contents.items()}


def _surrogate(tables: Tables) -> list[str]:
    fitted, simulations = by_call(tables["surrogate"]), by_call(tables["simulations"])
    fits = fitted.details.get("responses", {"the response": fitted.details})
    misses = [f"{number(100 * fit['leave_one_out_error'], 2)}% of the spread of {name}" for name, fit in fits.items()]
    sentences = [
        f"The model is slow, so a Gaussian process stands in for it, fitted to {len(fitted)} good simulations "
        f"of {len(simulations)}. Predicting each from the others, it misses by {listing(misses)}. Its uncertainty is "
        "included in the design, the calibration and the predictions."
    ]
    if "design" in tables and "settled" in (details := tables["design"].details):
        outcome = "settled" if details["settled"] else "had not settled"
        sentences.append(
            f"The model was also run at the design's own settings. It {outcome} after {details['rounds']} round(s)."
        )
    return sentences


def _settings(problem: Problem) -> str:
    writer, text = YAML(typ="safe", pure=True), io.StringIO()
    writer.representer.sort_base_mapping_type_on_output = False
    settings = problem.settings
    unused = {key for key in ("joint_prior", "derived") if key not in settings.model_dump(exclude_defaults=True)}
    shown = settings.model_dump(exclude_none=True, exclude=unused | ({"response"} if settings.responses else set()))
    shown["parameters"] = {name: each.model_dump(exclude_defaults=True) for name, each in settings.parameters.items()}
    writer.dump(shown, text)
    return text.getvalue()
