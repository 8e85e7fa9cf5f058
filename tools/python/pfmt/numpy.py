"""Verified arrays of NumPy."""

from typing import Any

from numpy.typing import NDArray

from pfmt._library import AnyPath
from pfmt.tensors import safe_open


def load_file(
    filename: AnyPath,
    *,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    within: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
    backend: str = "mmap",
) -> dict[str, NDArray[Any]]:
    """All the signed tensors, repaired if need be. The default policy is the user's trust."""
    with safe_open(
        filename,
        policy=policy,
        expect_name=expect_name,
        expect_deployment=expect_deployment,
        within=within,
        plain_http=plain_http,
        ca_file=ca_file,
        threads=threads,
        backend=backend,
    ) as file:
        return file.get_tensors()
