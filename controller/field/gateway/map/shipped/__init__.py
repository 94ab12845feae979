"""Maps for common equipment, for users to start from."""

from importlib.resources import files

from controller.runtime.errors import InputError, suggestion


def shipped_map(name: str) -> str:
    found = (each for each in files(__name__).iterdir() if each.name.endswith(".toml"))
    maps = {each.name.removesuffix(".toml"): each for each in found}
    if name.lower() not in maps:
        raise InputError(f"--map: there is no map {name!r:.70}; {suggestion(name, sorted(maps))}")
    return maps[name.lower()].read_text()
