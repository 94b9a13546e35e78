"""The gallery lists the tutorials by their numbers. By name, the tenth would come first."""


class ByNumber:
    def __init__(self, folder: str) -> None:
        pass

    def __call__(self, name: str) -> int:
        return int(name.partition("_")[0])
