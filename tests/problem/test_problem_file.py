from pathlib import Path

import pytest

import caldesign

TEXT = """\
factors:
  NO: {low: 1e-3, high: 010, unit: °C}
  on: {categories: [1.10, yes, 007]}
parameters:
  lambda: {prior: normal, mean: 1, sd: 0.2}
  η: {prior: uniform, low: 0, high: 1}
model:
  formula: lambda*NO + where(on == "yes", η, 0)
design: {runs: 8}
"""


def load(text, encoding="utf-8"):
    Path("my problem.yaml").write_bytes(text.encode(encoding))
    return caldesign.load("my problem.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_names_and_numbers_mean_what_they_say(encoding, newline):
    problem = load(TEXT.replace("\n", newline), encoding)
    first, second = problem.region.factors
    assert (problem.name, first.name, first.low, first.high, first.unit) == ("my problem", "NO", 0.001, 10, "°C")
    assert (second.name, second.categories) == ("on", ("1.10", "yes", "007"))
    assert problem.priors.names == ("lambda", "η")


def test_a_western_code_page_is_read_with_a_warning_and_others_are_refused():
    with pytest.warns(caldesign.CaldesignWarning, match="Windows-1252"):
        assert load(TEXT.replace("η", "eta"), "cp1252").region.factors[0].unit == "°C"
    with pytest.raises(caldesign.CaldesignError, match="Save it as UTF-8"):
        load(TEXT.replace("η", "доля"), "cp1251")


def test_text_as_pasted_from_a_page_or_typed_with_wide_letters():
    assert load(f"```yaml\n{TEXT.replace('normal', 'ｎｏｒｍａｌ')}```\n").settings == load(TEXT).settings
    with pytest.raises(caldesign.CaldesignError, match=r"desing .*\(line 10\)"):
        load(f"```yaml\n{TEXT.replace('design', 'desing')}```")


def test_anchors_and_merges():
    text = TEXT.replace("η: {prior: uniform, low: 0, high: 1}", "η: {<<: *same, sd: 3}").replace(
        "lambda: {", "lambda: &same {"
    )
    assert load(text).priors.width.tolist() == [0.2, 3]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("design:", "desing:", r"desing is an unknown key. Did you mean 'design'\? \(line 9\)"),
        ("runs: 8", "runs: 8, replicate: 1", "Did you mean 'replicates'"),
        ("sd: 0.2", "sdev: 0.2", r"parameters.lambda.sdev is an unknown key. Did you mean 'sd'"),
        ("runs: 8", "runs: 8, fill: maxpor", "Did you mean 'maxpro'"),
        ("design: {runs: 8}", "data: a.csv", "data is an unknown key here. It belongs in calibration"),
        ("runs: 8", "runs: 8, seed: 2", "It belongs in the top level"),
        ("runs: 8", "runs:8", "Put a space after the colon"),
        ("{prior: uniform, low: 0, high: 1}", "0.5", "A fixed value belongs in value: write η: {value"),
        ("formula: ", "formula: y = ", "Give only the right-hand side"),
        ("design:", "constraints: [NO*η < 1]\ndesign:", "may use only factors"),
        ("runs: 8", "runs: eight", "design.runs is 'eight'"),
        ("runs: 8", "runs: 5", r"design.runs is 5, but 2 parameters x 2 replicates \+ 2 extrema need 6"),
        ("high: 010", "high: 1e-3", "factors.NO has low = 0.001 and high = 0.001"),
        ("low: 1e-3", "low: 0, scale: log", "needs values above 0"),
        ("high: 010", "high: .inf", "factors.NO.high"),
        ("high: 010", "high: 1,5", "decimals with a point"),
        ("sd: 0.2", "sd: -1", "greater than 0"),
        ("sd: 0.2", "sigma: 1", "needs mean and sd, not sigma"),
        ("high: 1}", "high: 1, guess: 2}", "outside its prior"),
        ("  NO:", "  role: {low: 0, high: 1}\n  NO:", "'role' clashes with an output column"),
        ("  NO:", "  y: {low: 0, high: 1}\n  NO:", "'y' is used in both factors and response"),
        ("design:", "name: ../out\ndesign:", "one folder inside results/"),
        ("design:", "factors: {}\ndesign:", "line 9: duplicate key 'factors', first given on line 1"),
        ("  formula:", "  python: m.py:f\n  formula:", "exactly one of"),
        ("  formula:", "\tformula:", "line 8.*spaces, not tabs"),
        ("lambda*NO", "lambda*log(-NO)", "not finite anywhere"),
        ("design:", "constraints: [NO > 20]\ndesign:", "region is empty.*'NO > 20'"),
        ("design:", "constraints: [NO > 1, NO > 6, NO < 5]\ndesign:", "satisfies 'NO > 6' together with 'NO < 5'"),
        ("design:", "constraints: [NO + 1]\ndesign:", "not an inequality"),
        ("design:", "study: {truth: {lamda: 1}}\ndesign:", "Did you mean 'lambda'"),
        ("design:", "study: {designs: [robsut]}\ndesign:", "Did you mean 'robust'"),
        ("design:", "seed: !!python/object/apply:os.getpid []\ndesign:", "tags are not read"),
        ("design:", "seed: " + "[" * 5000 + "]" * 5000 + "\ndesign:", "levels deep"),
        ("design:", "#" * 1_000_001 + "\ndesign:", "over 1,000,000 bytes"),
        (
            "design:",
            "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12)) + "design:",
            "aliases",
        ),
    ],
    ids=lambda text: text[:24],
)
def test_mistakes_are_named(old, new, message):
    with pytest.raises(caldesign.CaldesignError, match=f"^my problem.yaml.*{message}"):
        load(TEXT.replace(old, new))
