"""`make released`: adds what is new to the record of the public surface. It refuses to record a break."""

import sys

from tools.released import CONTRACTS, SURFACE
from tools.released.surface import breaks, buf, surface


def main() -> None:
    now = surface()
    broken = breaks(set(SURFACE.read_text(encoding="utf-8").splitlines()), now)
    if (contracts := buf("breaking", "--against", CONTRACTS)).returncode:
        broken.append(contracts.stdout + contracts.stderr)
    if broken:
        sys.exit("\n".join(["These would break programs that use pvscope:", *broken]))
    SURFACE.write_text("".join(f"{line}\n" for line in sorted(now)), encoding="utf-8", newline="\n")
    buf("build", "--exclude-source-info", "--output", CONTRACTS).check_returncode()


if __name__ == "__main__":
    main()
