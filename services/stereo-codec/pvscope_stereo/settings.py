from pvscope.settings import EnvironmentSettings


class StereoSettings(EnvironmentSettings):
    stereo_keep_originals: bool = True
    """Whether a pair's uploaded files stay in the store once its MPO is there."""
