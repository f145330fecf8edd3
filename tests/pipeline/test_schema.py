"""`caldesign schema` describes every key, and agrees with the loader on what may be written."""

import json
import re
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft202012Validator
from support import ROOT, decay

from caldesign.bundle_paths import examples
from caldesign.cli import main
from caldesign.errors import CaldesignError
from caldesign.problem.json_schema import DESCRIPTIONS, json_schema
from caldesign.problem.problem import Problem
from caldesign.problem.yaml_file import read_yaml

SCHEMA = json_schema()
VALIDATOR = Draft202012Validator(SCHEMA)
SECTIONS = {"Settings": SCHEMA, **SCHEMA["$defs"]}


def test_every_key_has_a_description():
    Draft202012Validator.check_schema(SCHEMA)
    keys = {(name, key): each for name, section in SECTIONS.items() for key, each in section["properties"].items()}
    assert [key for key, each in keys.items() if "description" not in each] == [], f"add them to {DESCRIPTIONS.name}"


@pytest.mark.parametrize("name", examples())
def test_the_examples_are_valid_in_either_version_of_yaml(name):
    VALIDATOR.validate(read_yaml(examples()[name])[0])
    VALIDATOR.validate(yaml.safe_load(examples()[name].read_bytes()))


def test_the_tutorials_problem_is_valid():
    (text, *_) = re.findall(r"^```yaml \S+\n(.*?)^```", (ROOT / "docs" / "tutorial.md").read_text(), re.M | re.S)
    VALIDATOR.validate(yaml.safe_load(text))


@pytest.mark.parametrize(
    ("text", "valid"),
    [
        ("{name: 2024, study: , seed: , constraints: x < 9}", True),
        ("design: {runs: 1e1, strategy: Predictive, criterion: d, existing: a.csv, balanced: 'no'}", True),
        ("design: {runs: 8, discrepancy: {sd: 1, length_scale: [0.1, 1]}}", True),
        ("{responses: {y: , z: {noise: Binomial, trials: n}}, model: {formula: {y: a*x, z: b}}}", True),
        ("study: {tau2: {from: 0, to: 1, step: 1e-1}, designs: robust}", True),
        ("study: {tau2: {y: 0.1}, noise_sd: 2}", True),
        ("joint_prior: {correlations: [a, b, 0.5]}", True),
        ("series: {along: x, at: 2}", True),
        ("calibration: {location_scale: AUTO, data: [a.csv, b.csv]}", True),
        ("model: {python: 'm.py:f', vectorized: auto, surrogate: }", True),
        ("design: {rnus: 8}", False),
        ("design: {runs: 0}", False),
        ("design: {runs: many}", False),
        ("design: {runs: 8, strategy: best}", False),
        ("response: {noise: loud}", False),
        ("response: {noise_sd: -1}", False),
        ("factors: {}", False),
        ("model:", False),
    ],
)
def test_the_schema_and_the_loader_agree(text, valid):
    settings = decay() | yaml.safe_load(text)
    assert VALIDATOR.is_valid(settings) == valid
    if valid:
        Problem.from_dict(settings)
    else:
        with pytest.raises(CaldesignError):
            Problem.from_dict(settings)


def test_init_points_editors_to_the_schema_that_the_command_prints(capsys):
    assert main(["schema"]) == 0
    assert json.loads(capsys.readouterr().out) == SCHEMA
    assert main(["init", "new"]) == 0
    pointer = re.match(r"# yaml-language-server: \$schema=(\S+)\n", Path("new/problem.yaml").read_text())
    assert json.loads(Path("new", pointer[1]).read_bytes()) == SCHEMA
