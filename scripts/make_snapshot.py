"""Make the demo's snapshot of Debian from apt's package lists. Run ``apt-get update`` first."""

from __future__ import annotations

import argparse
import subprocess
import sys
from email.utils import parsedate_to_datetime
from pathlib import Path

from debian.deb822 import Release

import neohergm
from neohergm.graph.network import describe
from neohergm.readers import snapshot


def package_list(codename: str, architecture: str) -> Path:
    """apt's list of the release's main component."""
    wanted = (f"Codename: {codename}", "Component: main", f"Architecture: {architecture}")
    found = subprocess.check_output(
        ["apt-get", "indextargets", "--format", "$(FILENAME)", "Identifier: Packages", *wanted],
        text=True,
    ).split()
    if not found:
        sys.exit(f"apt has no list for {codename} main {architecture}; run 'apt-get update'.")
    return Path(found[0])


def provenance(packages: Path, architecture: str) -> str:
    """The release and its date, from the signed file that apt keeps beside the list."""
    signed = packages.with_name(packages.name.partition("_main_")[0] + "_InRelease")
    release = Release(signed.read_text(encoding="utf-8"))
    return (
        f"Debian {release['Version']} ({release['Codename']}) main, {architecture}, "
        f"from the Debian project's package list of {parsedate_to_datetime(release['Date']).date()}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--codename", default="bookworm")
    parser.add_argument("--architecture", default="amd64")
    parser.add_argument("--out", type=Path, default=snapshot.PATH)
    flags = parser.parse_args()
    packages = package_list(flags.codename, flags.architecture)
    network = neohergm.read(packages)
    source = provenance(packages, flags.architecture)
    snapshot.write_snapshot(network, source, flags.out)
    print(f"{source}: {describe(network)}, {flags.out.stat().st_size:,} bytes.")


if __name__ == "__main__":
    main()
