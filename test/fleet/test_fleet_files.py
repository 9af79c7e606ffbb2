"""jobs.yaml, fleet.csv and the page."""

import csv
import io
import re
import sys

import numpy as np
import pytest
from results import MARKUP

from extrinsic_calib.cli.main import main
from extrinsic_calib.errors import InputError
from extrinsic_calib.fleet.jobs import Job, read_jobs
from extrinsic_calib.fleet.outcome import Finding, Outcome
from extrinsic_calib.fleet.page import fleet_html
from extrinsic_calib.fleet.table import fleet_csv
from extrinsic_calib.fleet.vehicles import vehicles_of
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.scenarios import at

DEFAULTS = "defaults: {command: calibrate, method: sphere, radius: 0.25, input: bag}\n"


def jobs_in(folder, text):
    (folder / "jobs.yaml").write_text(text)
    return read_jobs(folder / "jobs.yaml", folder / "out")


def test_names_stay_as_typed_and_paths_are_relative_to_the_file(tmp_path):
    (tmp_path / "rig.yaml").write_text("focal_tolerance: 0.002\n")
    first, second, third = jobs_in(
        tmp_path,
        f"""{DEFAULTS}jobs:
- {{name: 007, input: [2026-12-01, 1.10], radius: 0.3, config: rig.yaml}}
- {{name: van/2026-12-02, command: check, initial: out/007}}
- {{name: no, vehicle: 010, intrinsics: {{eye: eye.yaml}}}}
""",
    )
    assert (first.name, first.inputs) == ("007", (str(tmp_path / "2026-12-01"), str(tmp_path / "1.10")))
    assert (first.settings.radius, first.settings.focal_tolerance) == (0.3, 0.002)
    assert (second.vehicle, second.after, second.settings.method) == ("van", "007", "refine")
    assert (third.name, third.vehicle) == ("no", "010")
    assert third.settings.intrinsics == {"eye": str(tmp_path / "eye.yaml")}


@pytest.mark.parametrize(
    ("jobs", "error"),
    [
        ("[]", "needs `jobs:`"),
        ("[bag]", "job 1: it should hold"),
        ("[{input: bag}]", "needs a `name`"),
        ("[{name: a, input: }]", r"job 1 \(a\): it needs an `input`"),
        ("[{name: a, command: chek}]", "did you mean 'check'"),
        ("[{name: a}, {name: b, radios: 1}]", r"job 2 \(b\): unknown setting 'radios'"),
        ("[{name: a, method: board}]", "needs --board"),
        ("[{name: a, method: monitor}]", "cannot be a job"),
        ("[{name: a, out: b}]", "cannot have an `out`"),
        *((f"[{{name: '{name}'}}]", "must do as a folder") for name in ("../a", "/tmp/a", "a//b", ".lock")),
        ("[{name: Fleet.csv}]", "cannot be names"),
        ("[{name: a}, {name: A}]", "would share a folder"),
        ("[{name: a/b}, {name: a}]", "would share a folder"),
        ("[{name: a, command: check, initial: out/b}, {name: b}]", "of an earlier calibrate job"),
        ("[{name: a}]\ndefault: {}", "did you mean 'defaults'"),
    ],
)
def test_a_bad_file_is_refused_before_anything_runs(tmp_path, jobs, error):
    with pytest.raises(InputError, match=error):
        jobs_in(tmp_path, f"{DEFAULTS}jobs: {jobs}")


def test_without_dask_the_extra_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    jobs_in(tmp_path, f"{DEFAULTS}jobs: [{{name: a}}]")
    assert main(["fleet", str(tmp_path / "jobs.yaml"), "--out", str(tmp_path / "out")]) == 2
    assert "pip install distributed" in capsys.readouterr().err and not (tmp_path / "out").exists()


def fleet_of(**vehicles):
    """Each vehicle's jobs, a day apart: a verdict, or one and a shift in metres; None for a job not run."""
    jobs, outcomes = [], {}
    for vehicle, days in vehicles.items():
        for day, each in enumerate(days):
            verdict, x = each if isinstance(each, tuple) else (each, 0.0)
            command = "calibrate" if verdict in ("good", "weak") else "check"
            jobs.append(job := Job(f"{vehicle}/{day}", vehicle, command, ("bag",), Settings(method="motion")))
            eye = Finding(verdict, "", at(x - 1, 0, 0), np.diag([4e-6] * 3 + [1e-7] * 3))
            whole = Outcome(reference="lidar", date=1.8e9 + 86400 * day, sensors={"eye": eye})
            outcomes[job.name] = Outcome(error="no bag") if verdict == "failed" else verdict and whole
    return jobs, {name: each for name, each in outcomes.items() if each}


def test_vehicles_that_need_attention_come_first():
    jobs, outcomes = fleet_of(
        fine=["good", ("good", 0.005), "right"],
        mended=["good", "wrong", "failed", "good"],
        waiting=["good", None],
        vague=["good", "cannot tell"],
        lost=["good", "failed"],
        moved=["good", ("good", 0.06)],
        knocked=["good", "wrong", "cannot tell"],
    )
    vehicles = vehicles_of(jobs[::-1][:3] + jobs[:-3], outcomes)  # the dates give the order
    assert [(each.name, [x.word for x in each.reasons]) for each in vehicles] == [
        ("knocked", ["wrong"]),
        ("moved", ["moved"]),
        ("lost", ["failed"]),
        ("vague", ["cannot tell"]),
        ("waiting", ["not run"]),
        ("fine", []),
        ("mended", []),
    ]
    page = fleet_html(jobs, outcomes)
    assert re.findall(r"<summary><b>(\w+)", page) == [each.name for each in vehicles]
    assert "5 of 7" in page and "It is 60 mm and 0.00° from where moved/0 put it" in page
    assert page.count("<svg") == 14 and "days since 2027-01-15" in page and "nan" not in page


@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-2", "@SUM(A1)", " =x", "\tx", "007", "1e5", "2026-12-01", "TRUE"]
)
def test_users_text_stays_text_in_a_spreadsheet(text):
    jobs, outcomes = fleet_of(**{text: ["good", "failed"], 'Müller, "7"\n;': ["good"]})
    rows = list(csv.DictReader(io.StringIO(fleet_csv(jobs, outcomes).decode("utf-8-sig"), newline="")))
    assert [each["vehicle"] for each in rows] == [f"'{text}", f"'{text}", 'Müller, "7"\n;']
    assert [(each["sensor"], each["verdict"], each["x"]) for each in rows[:2]] == [
        ("eye", "good", "-1.0"),
        ("", "failed", ""),
    ]


def test_markup_in_a_name_stays_text_on_the_page():
    page = fleet_html(*fleet_of(**{MARKUP: ["wrong", "failed"], "javascript:run()": ["good"]}))
    assert "<img" not in page and 'href="javascript' not in page
