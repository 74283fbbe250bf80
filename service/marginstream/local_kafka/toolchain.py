"""Finds or fetches what the local broker runs on: Java, Maven and Apache's jars."""

import asyncio
import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from marginstream.parameters.cache.folders import user_cache_folder

JAVA_VERSION_MIN = 17
CONDA_PACKAGES = ("openjdk 21.*", "maven 3.9.*")
POM = Path(__file__).with_name("pom.xml")


class BrokerError(OSError):
    """The local broker cannot be installed or started; the message says what to do."""


def find_java() -> Path:
    """Returns the Java on PATH if it is new enough for Kafka 4, and otherwise installs one from conda-forge."""
    found = shutil.which("java")
    if found and _java_version(found) >= JAVA_VERSION_MIN:
        return Path(found).resolve()
    return (_conda_tools() / "bin" / "java").resolve()


def find_maven() -> Path:
    found = shutil.which("mvn")
    return Path(found) if found else _conda_tools() / "bin" / "mvn"


def resolve_jars(pom: Path = POM) -> Path:
    """Returns a folder with the jars that the pom needs. Maven fetches them once for each version of the pom."""
    jars = user_cache_folder() / f"jars-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}"
    with _locked(jars):
        if jars.is_dir():
            return jars
        java, maven = find_java(), find_maven()
        _progress(f"Resolving Apache Kafka's jars with Maven, once, into {jars}")
        with tempfile.TemporaryDirectory(dir=jars.parent) as scratch:
            shutil.copy(pom, scratch)
            environment = dict(os.environ, PATH=f"{java.parent}{os.pathsep}{os.environ.get('PATH', '')}")
            environment.pop("JAVA_HOME", None)  # It may name a Java that is too old.
            _run_maven(maven, Path(scratch), environment)
            Path(scratch, "jars").rename(jars)
    return jars


def _run_maven(maven: Path, folder: Path, environment: dict[str, str]) -> None:
    command = [str(maven), "-B", "dependency:copy-dependencies", "-DoutputDirectory=jars", "-DincludeScope=runtime"]
    errors = []
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        for line in process.stdout or ():
            if jar := re.search(r"Downloaded from .*/([^/ ]+\.jar) \(([\d.]+ MB)", line):
                _progress(f"  {jar[1]} ({jar[2]})")
            elif not line.startswith("[INFO]"):
                errors.append(line)
    if process.returncode:
        raise BrokerError("Maven could not resolve Apache Kafka's jars:\n" + "".join(errors[:10]))


def _java_version(java: str) -> int:
    answer = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
    version = re.search(r'version "(\d+)', answer.stderr)
    return int(version[1]) if version else 0


def _conda_tools() -> Path:
    """Returns a conda environment that has Java and Maven, which is installed on first use."""
    prefix = user_cache_folder() / "java-tools"
    with _locked(prefix):
        if not (prefix / "complete").exists():
            _progress(f"Installing Java and Maven from conda-forge, once, into {prefix}")
            asyncio.run(_install(prefix))
            (prefix / "complete").touch()
    return prefix


async def _install(prefix: Path) -> None:
    try:
        import rattler
    except ImportError:
        raise BrokerError(
            f"the local broker needs Java {JAVA_VERSION_MIN} or later and Maven. Put them on PATH, or install "
            "marginstream with its [broker] extra, which fetches them from conda-forge"
        ) from None
    try:
        packages = await rattler.solve(
            ["conda-forge"], list(CONDA_PACKAGES), virtual_packages=rattler.VirtualPackage.detect()
        )
        _progress(f"  {len(packages)} packages, {sum(package.size or 0 for package in packages) // 10**6} MB")
        await rattler.install(packages, target_prefix=prefix, show_progress=True)
    except Exception as error:  # rattler's errors share no base class.
        raise BrokerError(f"could not install Java and Maven from conda-forge: {error}") from error


@contextmanager
def _locked(target: Path) -> Iterator[None]:
    """Lets one process at a time fill `target`."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with target.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
