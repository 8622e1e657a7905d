#include "everything.hpp"

int main() { return components_work() ? 0 : 1; }
