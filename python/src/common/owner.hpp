#pragma once

// How C++ objects work without the GIL, and call back into Python.

#include <atomic>
#include <deque>
#include <thread>
#include <utility>

#include "bindings.hpp"

namespace rise::python {

/// The base of each Python object that releases the GIL. It keeps the functions that its C++ side calls.
class Owner {
 public:
  /// Marks an object as in use. The library's objects take one call at a time, which the GIL no longer ensures.
  class Turn {
   public:
    explicit Turn(const Owner& owner) : in_use_(owner.in_use_) {
      if (std::exchange(in_use_, true)) throw Error("the object is in use, by another thread or by its own callback");
    }
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;
    ~Turn() { in_use_ = false; }

   private:
    bool& in_use_;
  };

  Owner() = default;
  Owner(const Owner&) = delete;
  Owner& operator=(const Owner&) = delete;

  /// For a call that is over at once.
  template <typename Work>
  auto with_gil(const Work& work) const {
    const Turn turn(*this);
    return work();
  }

  template <typename Work>
  auto without_gil(const Work& work) const {
    const Turn turn(*this);
    const nb::gil_scoped_release released;
    return work();
  }

  /// C++ holds only the address, so that it may copy and destroy its side on any thread.
  nb::object* keep(nb::object object) { return &kept_.emplace_back(std::move(object)); }

  /// Lets Python's collector free a cycle through a kept function, such as a method of what holds the owner.
  template <typename Derived>
  static nb::type_slots collector_slots() {
    static const traverseproc traverse = [](PyObject* self, visitproc visit, void* arg) {
      Py_VISIT(Py_TYPE(self));
      if (!nb::inst_ready(self)) return 0;
      for (const nb::object& object : nb::inst_ptr<Derived>(self)->kept_) Py_VISIT(object.ptr());
      return 0;
    };
    static const inquiry clear = [](PyObject* self) {
      if (!nb::inst_ready(self)) return 0;
      for (nb::object& object : nb::inst_ptr<Derived>(self)->kept_) object = nb::none();
      return 0;
    };
    static const PyType_Slot slots[] = {{Py_tp_traverse, reinterpret_cast<void*>(traverse)},
                                        {Py_tp_clear, reinterpret_cast<void*>(clear)},
                                        {0, nullptr}};
    return {slots};
  }

 private:
  mutable bool in_use_ = false;
  std::deque<nb::object> kept_;
};

inline bool is_python_thread() { return PyGILState_GetThisThreadState() != nullptr; }

/// Holds the GIL, on any thread. Python kills a thread that asks for it during shutdown, and a backend's thread would
/// take the process with it. So those are turned away from then on.
class InPython {
 public:
  /// For atexit.
  static void shut_out_backends() {
    is_shut = true;
    const nb::gil_scoped_release released;
    while (backends_inside > 0) std::this_thread::yield();
  }

  bool is_backend() const { return admission_.is_backend; }

 private:
  struct Admission {
    Admission() {
      if (!is_backend) return;
      ++backends_inside;
      if (!is_shut) return;
      --backends_inside;
      throw Error("Python is shutting down");
    }
    ~Admission() { backends_inside -= is_backend ? 1 : 0; }

    bool is_backend = !is_python_thread();
  };

  static inline std::atomic<bool> is_shut{false};
  static inline std::atomic<int> backends_inside{0};

  Admission admission_;
  nb::gil_scoped_acquire gil_;
};

}  // namespace rise::python
