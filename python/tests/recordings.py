"""Reads a sequence's folder, and writes it as a bag."""

from contextlib import contextmanager

import numpy as np
from PIL import Image
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

KINDS = ("ros1", "sqlite", "mcap")


def read_table(path):
    """The stamps, and the other columns."""
    rows = np.array([line.split(",") for line in path.read_text().splitlines()[1:]])
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def read_imu(folder):
    times_ns, values = read_table(folder / "mav0/imu0/data.csv")
    return times_ns, values[:, :3].astype(float), values[:, 3:].astype(float)


def image_files(folder, camera=0):
    own = folder / f"mav0/cam{camera}"
    times_ns, names = read_table(own / "data.csv")
    return [(int(time), own / "data" / name) for time, name in zip(times_ns, names[:, 0], strict=True)]


def mono8(path):
    pixels = np.asarray(Image.open(path))
    return raw_image("mono8", pixels)


def raw_image(encoding, pixels, padding=0):
    rows = np.ascontiguousarray(pixels).view(np.uint8).reshape(len(pixels), -1)
    rows = np.pad(rows, ((0, 0), (0, padding)))
    size = {"height": pixels.shape[0], "width": pixels.shape[1], "step": rows.shape[1]}
    return {"encoding": encoding, "is_bigendian": int(pixels.dtype.byteorder == ">"), "data": rows.ravel(), **size}


def compressed(path):
    return {"format": f"mono8; {path.suffix[1:]} compressed ", "data": np.fromfile(path, np.uint8)}


class BagWriter:
    def __init__(self, writer, is_ros1):
        self.writer, self.is_ros1, self.connections = writer, is_ros1, {}
        self.store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)

    def write(self, topic, kind, time_ns, recorded_ns, **fields):
        types, name = self.store.types, f"sensor_msgs/msg/{kind}"
        if topic not in self.connections:
            self.connections[topic] = self.writer.add_connection(topic, name, typestore=self.store)
        stamp = types["builtin_interfaces/msg/Time"](*divmod(time_ns, 10**9))
        header = types["std_msgs/msg/Header"](**({"seq": 0} if self.is_ros1 else {}), stamp=stamp, frame_id="rig")
        serialize = self.store.serialize_ros1 if self.is_ros1 else self.store.serialize_cdr
        self.writer.write(self.connections[topic], recorded_ns, serialize(types[name](header=header, **fields), name))

    def imu(self, topic, time_ns, recorded_ns, gyro, accel, variance=0.0):
        vector, covariance = self.store.types["geometry_msgs/msg/Vector3"], np.full(9, variance)
        self.write(
            topic,
            "Imu",
            time_ns,
            recorded_ns,
            orientation=self.store.types["geometry_msgs/msg/Quaternion"](0, 0, 0, 1),
            orientation_covariance=np.full(9, -1.0),
            angular_velocity=vector(*gyro),
            angular_velocity_covariance=covariance,
            linear_acceleration=vector(*accel),
            linear_acceleration_covariance=covariance,
        )

    def image(self, topic, time_ns, recorded_ns, fields):
        self.write(topic, "CompressedImage" if "format" in fields else "Image", time_ns, recorded_ns, **fields)


@contextmanager
def bag_writer(path, kind, compression=None):
    if kind == "ros1":
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    else:
        plugin = rosbag2.StoragePlugin.MCAP if kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        yield BagWriter(writer, kind == "ros1")


def write_bag(folder, path, kind, cameras=None, compression=None, span_ns=(0, 2**63)):
    """`cameras` maps each topic to what makes a message of a file. Images are recorded 80 ms late, and samples 2 ms."""
    samples = [(int(time) + 2_000_000, int(time), values) for time, *values in zip(*read_imu(folder), strict=True)]
    images = [(time + 80_000_000, time, file) for time, file in image_files(folder)]
    with bag_writer(path, kind, compression) as bag:
        for recorded_ns, time_ns, content in sorted(samples + images, key=lambda event: event[0]):
            if not span_ns[0] <= recorded_ns < span_ns[1]:
                continue
            if isinstance(content, list):
                bag.imu("/imu0", time_ns, recorded_ns, *content)
                continue
            for topic, encode in (cameras or {"/cam0/image_raw": mono8}).items():
                bag.image(topic, time_ns, recorded_ns, encode(content))
    return path


def storage_file(bag):
    return bag if bag.is_file() else next(path for path in bag.iterdir() if path.name != "metadata.yaml")
