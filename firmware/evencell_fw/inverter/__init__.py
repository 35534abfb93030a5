"""What the pack tells an inverter over CAN."""

from ..errors import Refused

_HIGHEST_PACK_V = 327  # that frame 356 can hold


def check_pack(highest_mv: int) -> None:
    if highest_mv > _HIGHEST_PACK_V * 1000:
        raise Refused(
            f"can: the frames hold {_HIGHEST_PACK_V} V, and this pack reaches {highest_mv // 1000} V"
        )
