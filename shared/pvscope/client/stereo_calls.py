"""The stereo codec's streaming calls: files go both ways in chunks, so they may be larger than a message."""

from collections.abc import Iterator
from dataclasses import dataclass

from pvscope.uploads.parts import chunks
from pvscope.v1 import stereo_pb2 as api
from pvscope.v1.stereo_pb2_grpc import StereoCodecServiceStub


@dataclass(frozen=True)
class EncodedStereo:
    mpo: bytes
    figures: api.StereoFigures
    model_version: str


@dataclass(frozen=True)
class DecodedStereo:
    """Each view as a PNG file."""

    left: bytes
    right: bytes
    model_version: str


def encode_stereo(
    stub: StereoCodecServiceStub,
    left: bytes,
    right: bytes | None = None,
    options: api.StereoOptions | None = None,
    timeout: float | None = None,
) -> EncodedStereo:
    """Takes the content of two picture files, or of one MPO as `left`."""

    def requests() -> Iterator[api.EncodeRequest]:
        right_bytes = None if right is None else len(right)
        yield api.EncodeRequest(
            header=api.EncodeHeader(left_bytes=len(left), right_bytes=right_bytes, options=options)
        )
        for content in (left, right or b""):
            yield from (api.EncodeRequest(chunk=chunk) for chunk in chunks(content))

    first, *rest = stub.Encode(requests(), timeout=timeout)
    return EncodedStereo(b"".join(part.chunk for part in rest), first.figures, first.model_version)


def decode_stereo(
    stub: StereoCodecServiceStub, mpo: bytes, method: str = "", timeout: float | None = None
) -> DecodedStereo:
    """`method` is "ours", which is the default, "correlation", "epipolar" or "plain"."""

    def requests() -> Iterator[api.DecodeRequest]:
        yield api.DecodeRequest(header=api.DecodeHeader(size_bytes=len(mpo), method=method))
        yield from (api.DecodeRequest(chunk=chunk) for chunk in chunks(mpo))

    first, *rest = stub.Decode(requests(), timeout=timeout)
    return DecodedStereo(
        b"".join(part.left_chunk for part in rest),
        b"".join(part.right_chunk for part in rest),
        first.model_version,
    )
