// Catch2 version 2 has no library: its main is compiled here, once for all tests.

#define CATCH_CONFIG_MAIN
#include <catch2/catch.hpp>
