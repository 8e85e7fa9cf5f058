"""Runs the commands of the CI files as their services would."""

import json
import os
import re
from pathlib import Path

import numpy as np
import yaml
from PIL import Image

from conftest import ROOT

CI = ROOT / "ci"
SERVICES = ["github", "gitlab"]


def write_samples():
    files = sorted((ROOT / "fixtures/samples").iterdir())
    labels = [int(file.name[0]) for file in files]
    labels[0] = 0  # so that four of five are right
    np.savez("samples.npz", images=[np.array(Image.open(file)) for file in files], labels=labels)
    return str(Path("samples.npz").resolve())


def run_action(job, variables, inputs, code):
    """Runs the steps that are scripts, and passes their outputs on."""
    action = yaml.safe_load((CI / "action.yml").read_text())
    known = {f"inputs.{name}": each.get("default", "") for name, each in action["inputs"].items()}
    known["github.event.repository.default_branch"] = "main"
    for name, value in inputs.items():
        variables[f"PFMT_{name.upper()}"] = known[f"inputs.{name.replace('_', '-')}"] = value
    output = Path("output").resolve()
    *setup, last = (step for step in action["runs"]["steps"] if "run" in step)
    for step in (*setup, last):
        output.write_text("")
        given = {
            name: known[re.fullmatch(r"\$\{\{ (.*) }}", text)[1]]
            for name, text in step["env"].items()
        }
        given |= {"GITHUB_OUTPUT": str(output)}
        log = job.run(
            "sh", "-ec", step["run"], code=code if step is last else 0, env=variables | given
        )
        for name, _, value in (line.partition("=") for line in output.read_text().splitlines()):
            known[f"steps.{step['id']}.outputs.{name}"] = value
    job.outputs = known
    return log


def run_in(job, service, command, code, event, **inputs):
    """In a checkout, without keys. `event` has a target, a branch, a tag, or the commit before."""
    variables = os.environ | {"PFMT_HOME": "nowhere"} | event.get("variables", {})
    variables.pop("PFMT", None)
    if service == "github":
        payload, job.summary = Path("event.json").resolve(), Path("summary.md").resolve()
        payload.write_text(json.dumps({"before": event.get("before")}, indent=2))
        job.summary.write_text("")
        variables |= {
            "GITHUB_ACTIONS": "true",
            "GITHUB_ACTION_PATH": str(CI),
            "GITHUB_WORKSPACE": str(job.path),
            "GITHUB_EVENT_PATH": str(payload),
            "GITHUB_STEP_SUMMARY": str(job.summary),
            "GITHUB_BASE_REF": event.get("target", ""),
            "GITHUB_REF_NAME": event.get("tag") or event.get("branch", "topic"),
        }
        job.log = run_action(job, variables, inputs | {"command": command}, code)
        return job
    template = yaml.safe_load((CI / "gitlab.yml").read_text())
    variables |= template[".pfmt"]["variables"]
    variables |= {f"PFMT_{name.upper()}": value for name, value in inputs.items()}
    variables |= {
        "GITLAB_CI": "true",
        "CI_PROJECT_DIR": str(job.path),
        "CI_DEFAULT_BRANCH": "main",
        "CI_COMMIT_BRANCH": "" if "target" in event else event.get("branch", "topic"),
        "CI_COMMIT_TAG": event.get("tag", ""),
        "CI_MERGE_REQUEST_TARGET_BRANCH_NAME": event.get("target", ""),
        "CI_COMMIT_BEFORE_SHA": event.get("before", "0" * 40),
    }
    line = " && ".join(template[f"pfmt-{command}"]["script"]).replace("/opt/pfmt", str(ROOT))
    job.log = job.run("sh", "-ec", line, code=code, env=variables)
    return job


def run_job(origin, service, command, code, event, **inputs):
    """In a new shallow clone, as the services make by default."""
    job = origin.clone(f"job-{len([*Path().glob('job-*')])}", "--depth=1", "--no-checkout")
    variables = os.environ | {"GIT_LFS_SKIP_SMUDGE": str(int(command == "check"))}
    job("checkout", "--detach", env=variables)
    job("reset", "--hard", env=variables)
    return run_in(job, service, command, code, event, **inputs)
