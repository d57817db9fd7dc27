"""Fill Numba's cache, by running every live model and its refit once."""

from aftershock.service.settings import Settings, Territory
from aftershock.service.worker.warm_up import warm_up
from streams import Stream, city

if __name__ == "__main__":
    warm_up(Settings())
    Stream(territories={"T": Territory(("Old Town", "Northfield"))}).feed(*city(250))
