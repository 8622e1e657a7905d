"""The command rise-slam. Its options, its run and its output are those of the C++ program rise_slam."""

import os
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

from rise_slam import _core
from rise_slam._bags.formats import is_bag, open_bag
from rise_slam._bags.sensors import BagSensors
from rise_slam._bags.topics import TopicRequest, choose_topics


def main() -> int:
    with ExitStack() as cleanup:

        def end_at_once(number: int, _frame: object) -> None:
            cleanup.close()
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

        # Until the run takes over, there is nothing to save, but an unpacked bag to remove.
        signal.signal(signal.SIGINT, end_at_once)
        signal.signal(signal.SIGTERM, end_at_once)

        def open_sensors(
            path: Path, images: list[str], imu: str, calibrated_images: list[str], calibrated_imu: str
        ) -> BagSensors:
            bag = open_bag(path, cleanup)
            topics = choose_topics(bag, TopicRequest(images, imu, calibrated_images, calibrated_imu))
            return cleanup.enter_context(BagSensors(bag, topics))

        status = _core.run_command([os.fsencode(word) for word in sys.argv[1:]], is_bag, open_sensors)
    return _core.pass_on_interrupt(status)


if __name__ == "__main__":
    sys.exit(main())
