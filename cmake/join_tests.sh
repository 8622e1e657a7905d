#!/bin/sh
# usage: join_tests.sh FILE...
# Prints one source file that holds all the given tests, so that the templates that they share are instantiated once.
# Each file's anonymous namespace goes into a namespace of its own, so that the names in them do not clash.
set -eu
count=0
for file; do
  count=$((count + 1))
  echo "#line 1 \"$file\""
  sed -e "s/^namespace {\$/inline namespace file_$count { namespace {/" -e 's|^}  // namespace$|} }|' \
    -e 's|^#include .*|&  // NOLINT(readability-duplicate-include)|' "$file"
done
