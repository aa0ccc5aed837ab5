"""The manual's examples run, its links resolve, and its reference matches the code."""

import inspect
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import eeggpu
from eeggpu import cli
from eeggpu.compat import eeglab, meegkit
from eeggpu.recording.leads import LISTS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```([\w ]+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(name):
    return (ROOT / name).read_text("utf-8")


def examples(*languages):
    """Return, for each page that has any, its blocks in these languages."""
    found = {
        page: [code for language, code in FENCE.findall(text_of(page)) if language in languages]
        for page in PAGES
    }
    return [
        pytest.param(blocks, id=page.relative_to(ROOT).as_posix())
        for page, blocks in found.items()
        if blocks
    ]


def write_bids_study(root):
    """Write three people, whose oddball task is in `events.tsv` alone."""
    kinds = ["standard", "filler", "target", "button"] * 7
    rows = [
        f"{1 + 0.9 * k:.1f}\t0\t{kind}\t{'left' if k % 8 < 4 else 'right'}\n"
        for k, kind in enumerate(kinds)
    ]
    for seed in range(1, 4):
        stem = root / f"sub-0{seed}/eeg/sub-0{seed}_task-oddball"
        x = eeggpu.simulate(19, 30, 250, seed=seed).data.astype("float32")
        eeggpu.write(eeggpu.Recording(x, 250, LISTS["10-20"]), f"{stem}_eeg.vhdr")
        Path(f"{stem}_events.tsv").write_text("onset\tduration\ttrial_type\tside\n" + "".join(rows))
    (root / "dataset_description.json").write_text('{"Name": "Oddball", "BIDSVersion": "1.9.0"}')


@pytest.fixture
def readers_folder(tmp_path, monkeypatch, blocks):
    monkeypatch.chdir(tmp_path)
    if re.search("bids|oddball", "".join(blocks)):
        write_bids_study(Path("bids"))
        (recipe,) = (
            code for kind, code in FENCE.findall(text_of("docs/study.md")) if kind == "toml"
        )
        Path("oddball.toml").write_text(recipe)
    Path("raw").mkdir()
    for seed, name in enumerate(["sub-01.set", "raw/sub-01.set", "raw/sub-02.set"]):
        made = eeggpu.simulate(6, 30, evoked=5, seed=seed).recording
        single = made.data.astype("float32")
        eeggpu.write(eeggpu.Recording(single, made.sfreq, events=made.events), name)
    yield
    plt.close("all")


def execute(blocks):
    names = {"__name__": "__main__"}
    for code in blocks:
        exec(code, names)


@pytest.mark.parametrize("blocks", examples("python"))
def test_python_examples_run(blocks, readers_folder):
    execute(blocks)


@pytest.mark.gpu
@pytest.mark.parametrize("blocks", examples("python gpu"))
def test_gpu_examples_run(blocks, gpu):
    execute(blocks)


@pytest.mark.parametrize("blocks", examples("sh"))
def test_commands_succeed(blocks, readers_folder, run):
    for line in "".join(blocks).splitlines():
        program, *arguments = shlex.split(line)
        code, _, errors = run(*arguments)
        assert (program, code) == ("eeggpu", 0), errors


@pytest.mark.parametrize("blocks", examples("toml"))
def test_recipes_apply(blocks, readers_folder):
    for recipe in blocks:
        Path("shown.toml").write_text(recipe)
        source = min(Path().glob("bids/*/eeg/*.vhdr"), default="sub-01.set")
        findings = eeggpu.clean(eeggpu.read(source), "shown.toml")[1]
        assert [step.skipped for step in findings.steps] == [None] * recipe.count("[[steps]]")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_resolve(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text_of(target).lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def plain_signature(function):
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature(parameters)).replace("'", '"')


@pytest.mark.parametrize("module", [eeggpu, eeggpu.report])
def test_the_reference_has_every_name_and_signature(module):
    reference = text_of("docs/api.md")
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.isfunction(item):
            assert f"`{name}{plain_signature(item)}`" in reference
        elif inspect.isclass(item):
            assert f"`{name}`" in reference


def test_every_option_step_and_adapter_is_documented():
    page = text_of("docs/command-line.md")
    for name, command in cli.command.commands.items():
        assert f"`eeggpu {name}" in page
        flags = [flag for option in command.params for flag in option.opts if flag[0] == "-"]
        assert [flag for flag in flags if flag not in page] == []
    pages = "".join(
        text_of(f"docs/{name}.md") for name in ("recipes", "writing-a-step", "upgrading")
    )
    assert [name for name in eeggpu.steps.__all__ if name not in pages] == []
    adapters = [*eeglab.__all__, *meegkit.__all__]
    assert [name for name in adapters if f"`{name}(" not in text_of("docs/migrating.md")] == []


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"(?m)^python3 .*pytest.*$", text_of("README.md"))
    assert f"{command} || exit" in text_of(".ci/run").splitlines()
