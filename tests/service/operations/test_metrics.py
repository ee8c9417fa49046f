from datetime import UTC, datetime

from prometheus_client.parser import text_string_to_metric_families

from algorithms.advise import advise
from algorithms.model import Policy, Snapshot
from service.network.lifecycle import issue
from service.operations.metrics import Metrics
from service.operations.network_metrics import NetworkStatus
from tests.support.networks import load


def test_prometheus_reads_each_networks_metrics_whatever_its_name():
    name, now = 'Sûd "2", {a="b"}', datetime.now(UTC)
    advice = issue(advise(Snapshot(load("baran33")), Policy(method="ibe")), name, "test", now, 900)
    metrics = Metrics(lambda: [NetworkStatus(name, now, advice, ()), NetworkStatus("new", None, None, ())])

    def scraped(network):
        samples = (
            each for family in text_string_to_metric_families(metrics.render().decode()) for each in family.samples
        )
        return {
            (each.name, *each.labels.values()): each.value
            for each in samples
            if each.labels.pop("network", "") == network
        }

    for network in (name, name, "gone"):
        metrics.count_readings(network, "mqtt", 3, 1)
        metrics.count_run(network, advice)
    metrics.forget("gone")
    expected = {
        ("tiepoint_readings_accepted_total", "mqtt"): 6,
        ("tiepoint_readings_rejected_total", "mqtt"): 2,
        ("tiepoint_advice_total", "recommended"): 2,
        ("tiepoint_failed_runs_total",): 0,
        ("tiepoint_loss_kw",): advice.before.loss_kw,
        ("tiepoint_standing_violations", "service"): 0,
    }
    assert expected.items() <= scraped(name).items()
    assert ({each[0] for each in scraped("new")}, scraped("gone")) == ({"tiepoint_open_faults"}, {})
