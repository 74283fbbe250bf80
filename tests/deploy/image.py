"""The Dockerfile without Docker: its build stage is run in a scratch folder, and its containers as processes."""

import json
import os
import re
import shlex
import shutil
from contextlib import ExitStack

from tests.deploy.tools import ROOT, attempt, install, run, running

INSTALL = "/opt/marginstream"


def stages():
    """Returns each stage's instructions, as (name, text)."""
    lines = (ROOT / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    found = []
    for name, text in (line.split(None, 1) for line in lines if line and not line.startswith("#")):
        if name == "FROM":
            found.append([])
        found[-1].append((name, text))
    return found


class Image:
    def __init__(self, folder):
        build, final = stages()
        final = dict(final)
        self.folder = folder
        self.source = folder / "source"
        self.install = folder / "install"
        self.entrypoint = json.loads(final["ENTRYPOINT"])
        self.variables = dict(pair.split("=", 1) for pair in shlex.split(final["ENV"]))
        self.variables["PATH"] = self.variables["PATH"].replace("$PATH", os.defpath)
        user, group = map(int, final["USER"].split(":"))
        assert user and group
        # Only root can become the image's user. Anyone else is kept out of the install by its modes.
        self.user = {"user": user, "group": group, "extra_groups": []} if os.geteuid() == 0 else {}
        self._build(build)

    def _build(self, instructions):
        self.source.mkdir()
        base = self.folder / "base"
        environment = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "PYTHON"))}
        environment["PATH"] = f"{base / 'bin'}{os.pathsep}{environment['PATH']}"
        # pip would compile thousands of modules that are never imported. Those that are needed are compiled below.
        environment["PIP_COMPILE"] = "false"
        for name, text in instructions:
            if name == "FROM":
                # The tests' own Python may be of another version, or in a home that no other user can enter.
                install([f"python {re.match(r'python:([0-9.]+)', text)[1]}.*"], base)
            elif name == "COPY":
                *sources, target = text.split()
                for source in sources:
                    assert f"!{source}" in (ROOT / ".dockerignore").read_text().split()
                    if (ROOT / source).is_dir():
                        ignore = shutil.ignore_patterns("__pycache__")
                        shutil.copytree(ROOT / source, self.source / target, ignore=ignore)
                    else:
                        shutil.copy(ROOT / source, self.source / target)
            elif name == "RUN":
                command = text.replace(INSTALL, str(self.install))
                run("sh", "-c", command, cwd=self.source, env=environment, umask=0o022)
            else:
                assert name == "WORKDIR"
        run(self.install / "bin" / "marginstream", "--help", env=environment, umask=0o022)
        run("chmod", "-R", "a-w", self.install)


class Container(ExitStack):
    """`places` maps what a container would see (mounts, hosts and ports) to what stands for it on this machine."""

    def __init__(self, image, name, variables, places):
        super().__init__()
        self.image = image
        self.log_file = image.folder / f"{name}.log"
        self.tmp = places.get("/tmp") or volume(image, f"{name}-tmp")
        self._places = {INSTALL: image.install, "/tmp": self.tmp, "0.0.0.0": "127.0.0.1", **places}
        self.variables = {name: self.here(value) for name, value in {**image.variables, **variables}.items()}
        self.process = None

    def here(self, text):
        pattern = "|".join(map(re.escape, sorted(self._places, key=len, reverse=True)))
        return re.sub(rf"(?<![\w/.])({pattern})\b", lambda found: str(self._places[found[1]]), text)

    def _options(self):
        return {"env": self.variables, "cwd": "/", **self.image.user}

    def start(self, arguments):
        command = [*self.image.entrypoint, *map(self.here, arguments)]
        self.process = self.enter_context(running(command, self.log_file, **self._options()))
        return self

    def execute(self, *command):
        return attempt(*map(self.here, command), **self._options())

    def alive(self):
        assert self.process.poll() is None, self.log_file.read_text()
        return True

    def kernels(self):
        return {path.name: path.read_bytes() for path in (self.tmp / "kernels").glob("*/*")}


def volume(image, name):
    folder = image.folder / name
    folder.mkdir()
    if image.user:
        os.chown(folder, image.user["user"], image.user["group"])
    return folder
