"""Lists and reads a tar archive, plain or compressed."""

import gzip
import posixpath
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from nlb_cli.io.gdal.archives.members import (
    CHUNK_BYTES,
    Bounded,
    Listing,
    Member,
    Reader,
    Region,
    check_count,
    steps,
)
from nlb_cli.io.gdal.virtual import open_file

# The sizes in which tar programs write.
BLOCKS = (5120, 8192, 10240, 16384, 20480, 32256, 32768, 64512, 65536, 131072)


def listing(file: str, shown: str) -> Listing:
    """Lists the members. It reads to the very end, where a compressed tar has its checksum."""
    members: list[Member] = []
    with _decompressed(file) as stream:
        gzipped = isinstance(stream, gzip.GzipFile)
        bounded = Bounded(stream, shown)
        with tarfile.TarFile(fileobj=bounded, encoding="utf-8") as archive:
            for info in archive:
                members.append(_member(info, f"/vsigzip/{file}" if gzipped else file))
                check_count(len(members), shown)
            # Seeking back to the last header would decompress the archive a second time.
            _check_end(bounded.last_read, stream, archive.offset)
    # GDAL knows compression by the name alone.
    misnamed = gzipped != file.lower().endswith((".tar.gz", ".tgz"))
    return Listing(members, misnamed or any(_is_misread(member.info) for member in members))


@contextmanager
def reading(file: str, shown: str) -> Iterator[Reader]:
    """Opens the archive for reading members, which is quickest in their order."""
    with _decompressed(file) as stream, tarfile.TarFile(fileobj=stream) as archive:

        def chunks(member: Member) -> Iterator[bytes]:
            content = archive.extractfile(member.info)
            while content and (chunk := content.read(CHUNK_BYTES)):
                yield chunk

        yield chunks


@contextmanager
def _decompressed(file: str) -> Iterator[Any]:
    with open_file(file) as stored:
        start = stored.read(10)
        stored.seek(0)
        if start.startswith(b"\x1f\x8b"):
            yield gzip.GzipFile(fileobj=stored)
        elif start.startswith(b"BZh") and start.endswith(b"1AY&SY"):
            import bz2  # not every Python has these two

            yield bz2.BZ2File(stored)
        elif start.startswith(b"\xfd7zXZ"):
            import lzma

            with lzma.open(stored) as stream:
                yield stream
        else:
            yield stored


def _member(info: tarfile.TarInfo, file: str) -> Member:
    modified = int(info.mtime)
    if info.size < 0:
        raise tarfile.ReadError(f"{info.name} has a negative size")
    if info.isdir():
        return Member(info.name, "folder", 0, modified, info=info)
    if info.issym() or info.islnk():
        folder = posixpath.dirname(info.name) if info.issym() else ""
        return Member(
            info.name, "link", 0, modified, posixpath.join(folder, info.linkname), info=info
        )
    if not info.isfile():
        return Member(info.name, "other", 0, modified, info=info)
    regions = []
    offset = info.offset_data
    runs: Any = [(0, info.size)] if info.sparse is None else info.sparse
    for start, size in runs:
        if size:
            regions.append(Region(start, size, file, offset))
        offset += size
    return Member(info.name, "file", info.size, modified, regions=tuple(regions), info=info)


def _check_end(header: bytes, stream: IO[bytes], offset: int) -> None:
    """tarfile takes a missing, broken or blank header for the end of the archive."""
    if len(header) < tarfile.BLOCKSIZE:
        raise tarfile.ReadError("its end is missing")
    marker = header + stream.read(tarfile.BLOCKSIZE)
    rest = 0
    blank = True
    while chunk := stream.read(CHUNK_BYTES):
        rest += len(chunk)
        blank &= chunk.count(0) == len(chunk)
    # POSIX leaves undefined what follows the two blank records, up to the end of their block.
    padding = any(rest < size and (offset + len(marker) + rest) % size == 0 for size in BLOCKS)
    if any(marker) or not (blank or padding):
        raise tarfile.ReadError(f"the header at byte {offset:,} is broken")


def _is_misread(info: tarfile.TarInfo) -> bool:
    """GDAL ignores PAX headers, takes links for empty files, and does not fill in holes."""
    return (
        not {"path", "size"}.isdisjoint(info.pax_headers)
        or info.issym()
        or info.islnk()
        or info.sparse is not None
        or (info.isfile() and info.name.removeprefix("./") != "/".join(steps(info.name)))
    )
