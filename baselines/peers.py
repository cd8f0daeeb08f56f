"""Short names for the libCacheSim policies that ours are compared with."""

from baselines.libcachesim import ALGORITHMS, LibCacheSim


class _Peer(LibCacheSim):
    """A subclass names its algorithm in its class statement."""

    def __init_subclass__(cls, algorithm: str | None = None) -> None:
        if algorithm is not None:
            cls.algorithm = algorithm
            cls.capabilities = ALGORITHMS[algorithm].capabilities()

    def __init__(self) -> None:
        super().__init__(self.algorithm)


class LIRS(_Peer, algorithm="LIRS"):
    """LIRS (Jiang and Zhang 2002), from libCacheSim, which lets it hold one file over the capacity."""


class TwoQ(_Peer, algorithm="TwoQ"):
    """2Q (Johnson and Shasha 1994), from libCacheSim."""


class WTinyLFU(_Peer, algorithm="WTinyLFU"):
    """W-TinyLFU (Einziger et al. 2017), from libCacheSim."""


class GDSF(_Peer, algorithm="GDSF"):
    """Greedy dual size frequency (Cherkasova 1998), from libCacheSim."""


class LHD(_Peer, algorithm="LHD"):
    """Least hit density (Beckmann et al. 2018), from libCacheSim."""


class LeCaR(_Peer, algorithm="LeCaR"):
    """LeCaR (Vietri et al. 2018), from libCacheSim."""


class Cacheus(_Peer, algorithm="Cacheus"):
    """Cacheus (Rodriguez et al. 2021), from libCacheSim."""


class ThreeLCache(_Peer, algorithm="ThreeLCache"):
    """3L-Cache (Zhou et al. 2025), from libCacheSim. It is LRU until it has a batch to train on."""


class LRB(_Peer, algorithm="LRB"):
    """Learning relaxed Belady (Song et al. 2020), from libCacheSim. It is LRU until it has a batch to train on."""
