include(${PROJECT_SOURCE_DIR}/cmake/Peers.cmake)

rise_add_target(ceres_comparison OPTIONAL peer::CERES)
rise_add_target(estimator_benchmark LINKS benchmark::benchmark)
rise_add_target(fault_sweep LINKS rise_system)
rise_add_target(kernel_benchmark LINKS benchmark::benchmark OPTIONAL peer::OPENBLAS)
rise_add_target(place_benchmark LINKS benchmark::benchmark rise::vision)
rise_add_target(record_backend LINKS rise::io)  # It compiles a system of its own, with a backend that records.
rise_add_target(smoother_benchmark)
rise_add_target(sparse_qr_benchmark LINKS benchmark::benchmark OPTIONAL peer::OPENBLAS peer::SPQR)
rise_add_target(start_benchmark LINKS rise_system rise::io)
rise_add_target(system_benchmark LINKS rise_system rise::io)

rise_add_group(all_benchmarks)
