"""The wording of refusals that several formats share. The caller adds the file's name."""

from pvscope.errors import InputError

EXPORT_REMEDY = "Export it as TIFF, PNG or JPEG."
RAW_REMEDY = "Develop it in a RAW converter and export it as 16-bit TIFF."
COPY_REMEDY = "Copy it again from the camera or the original."


def cut_off(picture_format: str) -> InputError:
    return InputError(f"The {picture_format} file is cut off before the picture ends. {COPY_REMEDY}")


def damaged(picture_format: str) -> InputError:
    return InputError(f"The {picture_format} file is damaged and cannot be decoded. {COPY_REMEDY}")


def several_pictures(picture_format: str) -> InputError:
    return InputError(
        f"The {picture_format} file holds several pages or frames. Save each as a file of its own."
    )


def unsupported(what: str, remedy: str = EXPORT_REMEDY) -> InputError:
    return InputError(f"The file is {what}, which pvscope does not read. {remedy}")
