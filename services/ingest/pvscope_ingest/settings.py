from pydantic import Field

from pvscope.settings import EnvironmentSettings


class IngestSettings(EnvironmentSettings):
    video_frames_per_second: float = Field(default=2, gt=0, le=1000)
    """How many frames of each second of a video become captures."""
