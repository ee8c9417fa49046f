"""A daemon and its MQTT bridge in this process, which start in a tenth of the time of the whole program."""

from service.daemon import Daemon
from service.operations.settings import Settings
from service.scada.bridge import MqttBridge
from service.scada.point_mapper import PointMapper
from tests.support.networks import load
from tests.support.servers import eventually


class Bridged:
    """It serves `baran33` under each of `names`, the first of them with the point map."""

    def __init__(self, folder, broker, point_map=None, names=("baran33",), policy=None, **settings):
        if point_map:
            (folder / "points.csv").write_text(point_map)
            settings["networks"] = {names[0]: {"point_map": folder / "points.csv"}}
        settings |= {"interval_s": 1e5, "settle_s": 0.05, "policy": {"method": "ibe"} | (policy or {})}
        self.daemon = Daemon(Settings(db=str(folder / "bridged.db"), mqtt=broker.url, **settings))
        self.daemon.activate(dict.fromkeys(names, load("baran33")))
        self.live, self.mapper = self.daemon.network(names[0]), PointMapper(self.daemon)
        self.bridge = MqttBridge(
            self.daemon, self.mapper, self.daemon.settings.broker(), lambda: True, keeps_session=True
        )
        self.bridge.start()

    def ready(self):
        eventually(lambda: all(each.is_sound for each in self.bridge.health().values()))
        return self

    def reading(self, element, name, quantity):
        return self.live.state.telemetry.readings.get((element, name, quantity, None))

    def good(self, element, name, quantity):
        """The value, unless there is none or it is not good."""
        reading = self.reading(element, name, quantity)
        return reading.value if reading and reading.quality == "good" else None

    def advise(self, name="baran33", **overrides):
        return self.daemon.run(name, "rest", overrides, "test").result().advice

    def stop(self):
        if not self.daemon.why_inactive:
            self.bridge.stop_receiving()
            self.daemon.stop(5)
            self.bridge.stop()
            self.daemon.deactivate("stopped")
            self.daemon.store.close()
