#pragma once

/// @file
/// The map file. docs/file-formats.md gives its layout.

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <istream>
#include <string>
#include <string_view>
#include <variant>

#include "rise/error.hpp"
#include "rise/io/detail/atomic_file.hpp"
#include "rise/io/detail/binary_stream.hpp"
#include "rise/io/detail/factor_stream.hpp"
#include "rise/io/detail/files.hpp"
#include "rise/io/detail/own_files.hpp"
#include "rise/io/detail/text/text.hpp"
#include "rise/vi/saved_map.hpp"
#include "rise/vision/place_map.hpp"

namespace rise::io {

/// The version that write_map() writes. read_map() takes it and all earlier ones.
inline constexpr std::uint32_t kMapFileVersion = 1;

/// The content of a map file.
struct MapFile {
  SavedMap map;             ///< For VisualInertialSlam::load_map().
  vision::PlaceMap places;  ///< For vision::ImagePipeline. A map made from tracks has no keyframes here.
};

namespace detail {

inline constexpr std::size_t kMapHeaderBytes = 28;

/// The header has a checksum of its own, to tell a newer or a short file from a damaged one.
inline std::string map_header(std::uint32_t version, std::uint64_t content_bytes, std::uint32_t content_crc) {
  std::string header(kMapMagic);
  append_little_endian(header, version);
  append_little_endian(header, content_bytes);
  append_little_endian(header, content_crc);
  append_little_endian(header, crc32(header));
  return header;
}

template <typename Stream, typename Matrix>
void transfer_matrix(Stream& stream, Matrix& matrix) {
  for (Eigen::Index i = 0; i < matrix.size(); ++i) stream.number(matrix.data()[i]);
}

/// All but the factor. With a BinaryWriter, `file` is const.
template <typename Stream, typename File>
void transfer_lists(Stream& stream, File& file) {
  stream.list("keyframes", file.map.keyframe_origins, 136, [&stream](auto& state) {
    stream.number(state.time_ns);
    transfer_matrix(stream, state.p_world_imu);
    transfer_matrix(stream, state.q_world_imu.coeffs());
    transfer_matrix(stream, state.v_world_imu);
    transfer_matrix(stream, state.gyro_bias_rad_s);
    transfer_matrix(stream, state.accel_bias_m_s2);
  });
  stream.list("landmarks", file.map.landmarks, 104, [&stream](auto& landmark) {
    stream.number(landmark.id);
    transfer_matrix(stream, landmark.p_world_origin);
    transfer_matrix(stream, landmark.information);
  });
  stream.number(file.places.next_track_id);
  stream.list("places", file.places.keyframes, 28, [&stream](auto& place) {
    stream.number(place.time_ns);
    transfer_matrix(stream, place.up_camera);
    stream.list("features", place.features, 52, [&stream](auto& feature) {
      stream.number(feature.id);
      transfer_matrix(stream, feature.bearing_camera);
      for (auto& word : feature.descriptor) stream.number(word);
    });
  });
}

inline void write_map_content(BinaryWriter writer, const MapFile& file) {
  transfer_lists(writer, file);
  std::visit([&writer](const auto& factor) { write_factor(writer, factor); }, file.map.factor);
  writer.flush();
}

/// Goes through the content twice, first for its size and checksum, so that it is never held whole.
inline void write_map_bytes(const MapFile& file, const BinaryWriter::Sink& sink) {
  std::uint64_t size = 0;
  std::uint32_t crc = 0;
  write_map_content(BinaryWriter([&](std::string_view bytes) {
                      size += bytes.size();
                      crc = crc32(bytes, crc);
                    }),
                    file);
  sink(map_header(kMapFileVersion, size, crc));
  write_map_content(BinaryWriter(sink), file);
}

/// Checks the header and the checksum. Returns the size of the content, at whose start it leaves the stream.
inline std::uint64_t verify_map_bytes(std::istream& stream, const std::string& name) {
  std::string header(kMapHeaderBytes, '\0');
  stream.read(header.data(), kMapHeaderBytes);
  header.resize(static_cast<std::size_t>(stream.gcount()));
  if (!starts_with(kMapMagic, header.substr(0, kMapMagic.size()))) {
    throw InputError(name + " is not a map file, as --save-map writes, or its first bytes are corrupt");
  }
  if (header.size() < kMapHeaderBytes) {
    throw InputError(name + " is truncated: it has only " + std::to_string(header.size()) + " bytes");
  }

  const auto version = from_little_endian<std::uint32_t>(&header[8]);
  const auto size = from_little_endian<std::uint64_t>(&header[12]);
  const auto crc = from_little_endian<std::uint32_t>(&header[20]);
  const bool intact = header == map_header(version, size, crc);
  if (version > kMapFileVersion) {
    throw InputError(name + " has version " + std::to_string(version) + " of the map format, newer than the " +
                     std::to_string(kMapFileVersion) + " that this program reads: update it" +
                     (intact ? "" : ". Or else the file is corrupt, as its header's checksum does not match"));
  }
  if (!intact || version == 0) throw InputError(name + " is corrupt: its header's checksum or version is wrong");

  const std::streamoff file_bytes = stream.seekg(0, std::ios::end).tellg();
  if (file_bytes < 0) throw InputError(name + " is a pipe or a device: copy the map to a file first");
  const std::uint64_t present = static_cast<std::uint64_t>(file_bytes) - kMapHeaderBytes;
  if (present != size) {
    throw InputError(name + (present < size ? " is truncated" : " is corrupt") + ": it has " + std::to_string(present) +
                     " bytes of content, not " + std::to_string(size));
  }
  if (BinaryReader(stream.seekg(kMapHeaderBytes), size).checksum() != crc) {
    throw InputError(name + " is corrupt: its checksum does not match");
  }
  stream.seekg(kMapHeaderBytes);
  return size;
}

inline MapFile read_map_bytes(std::istream& stream, const std::string& name) {
  BinaryReader reader(stream, verify_map_bytes(stream, name));
  try {
    MapFile file;
    transfer_lists(reader, file);
    file.map.factor = read_factor(reader);
    if (reader.remaining() != 0) throw InputError(std::to_string(reader.remaining()) + " bytes follow its factor");
    file.map.validate();
    file.places.validate();
    return file;
  } catch (const InputError& error) {
    throw InputError(name + " is corrupt: " + error.what());
  }
}

/// A run on tracks may have added landmarks whose ids the image pipeline never gave out.
inline void reserve_landmark_ids(MapFile& file) {
  for (const SavedMap::MapPoint& landmark : file.map.landmarks) {
    file.places.next_track_id = std::max(file.places.next_track_id, landmark.id + 1);
  }
}

}  // namespace detail

/// Replaces the file in one step: if the program dies or the disk fills meanwhile, the old one stays whole.
/// @throws InputError if the map is not valid or the file cannot be created, and Error if writing fails.
inline void write_map(const std::filesystem::path& path, const MapFile& file) {
  file.map.validate();
  file.places.validate();
  detail::AtomicFile output(path);
  detail::write_map_bytes(file, [&output](std::string_view bytes) { output.write(bytes); });
  output.commit();
}

/// It allocates only in proportion to the file's size, whatever the file claims.
/// @throws InputError if the file is missing, truncated, corrupt or of a newer version, saying which.
inline MapFile read_map(const std::filesystem::path& path) {
  return detail::read_map_bytes(*detail::open_for_reading(path), path.string());
}

}  // namespace rise::io
