"""A host and a port, as users write them."""

import re
from ipaddress import ip_address

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9][A-Za-z0-9._-]*):(\d{1,5})")
_MOST_ADDRESSES = 16


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if not match or int(match[2]) > 65535 or match[1] in ("unix", "unix-abstract", "vsock"):
        raise ValueError(f'{address!r} is not a host and port; write it like "127.0.0.1:50051"')
    return match[1].strip("[]"), int(match[2])


def check_address(address: str) -> str:
    split_address(address)
    return address


def split_addresses(addresses: str) -> list[str]:
    """Those of a leader and its standbys, with commas between them."""
    found = list(dict.fromkeys(check_address(each.strip()) for each in addresses.split(",")))
    if len(found) > _MOST_ADDRESSES:
        raise ValueError(f"give at most {_MOST_ADDRESSES} addresses")
    return found


def check_addresses(addresses: str) -> str:
    return ",".join(split_addresses(addresses))


def is_loopback(address: str) -> bool:
    return on_this_machine(split_address(address)[0])


def on_this_machine(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
