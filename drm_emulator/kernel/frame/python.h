// Methods as Python's own functions, which cost a tenth of a call through ctypes.
//
// The few things of Python's stable interface that this takes are looked up as the library is first used. So it needs
// no header of Python's and links to none, and one build serves every version.
#pragma once
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>

#include "arrays.h"

namespace frame {

struct Part {
  virtual ~Part() = default;
};

using Object = void*;
using Text = std::string_view;  // bytes that Python gives
using Bytes = std::string;      // and those that it gets

// In the order of PYTHON in compiled.py.
struct Python {
  Object (*build)(const char* format, ...);
  Object (*from_bool)(long);
  Object (*from_bytes)(const void*, Index);
  int (*is_true)(Object);
  Index (*as_index)(Object);
  double (*as_double)(Object);
  int (*as_bytes)(Object, const char**, Index*);
  Object (*failure)();
  void (*raise)(Object kind, const char* text);
  Object memory_error, value_error;
};
inline Python python;

template <class T>
T from_python(Object object) {
  if constexpr (std::is_same_v<T, bool>) {
    return python.is_true(object);
  } else if constexpr (std::is_same_v<T, double>) {
    return python.as_double(object);
  } else if constexpr (std::is_same_v<T, Text>) {
    const char* first = nullptr;
    Index count = 0;
    python.as_bytes(object, &first, &count);
    return Text(first, count);
  } else if constexpr (std::is_same_v<T, Span>) {
    const Text bytes = from_python<Text>(object);
    return {reinterpret_cast<const double*>(bytes.data()), Index(bytes.size() / sizeof(double))};
  } else {
    return T(python.as_index(object));  // a part is given by its address
  }
}

inline Object to_python(bool value) { return python.from_bool(value); }
inline Object to_python(Index value) { return python.build("L", value); }
inline Object to_python(double value) { return python.build("d", value); }
inline Object to_python(const Numbers& values) {
  return python.from_bytes(values.data(), sizeof(double) * values.size());
}

inline Object to_python(const std::pair<Bytes, Bytes>& both) {
  const auto& [first, second] = both;
  return python.build("NN", python.from_bytes(first.data(), first.size()),
                      python.from_bytes(second.data(), second.size()));
}

// No exception may cross into Python's own frames.
template <class Work>
Object guarded(Work work) {
  try {
    Pool::current = &pool;
    return work();
  } catch (const std::bad_alloc&) {
    python.raise(python.memory_error, "the kernel ran out of memory");
  } catch (const std::exception& error) {
    python.raise(python.value_error, error.what());
  }
  return nullptr;
}

// PyMethodDef, for a function that takes its arguments as an array.
struct Definition {
  const char* name;
  Object (*function)(Object part, const Object* arguments, Index count);
  int flags = 0x80;  // METH_FASTCALL
  const char* help = nullptr;
};

template <auto method>
struct Method;

template <class Owner, class Result, class... Arguments, Result (Owner::*method)(Arguments...)>
struct Method<method> {
  static Object call(Object part, const Object* given, Index count) {
    return unpacking(part, given, count, std::index_sequence_for<Arguments...>());
  }

  template <std::size_t... places>
  static Object unpacking(Object part, const Object* given, Index count, std::index_sequence<places...>) {
    return guarded([&]() -> Object {
      require(count == sizeof...(Arguments), "a method of the kernel takes another number of arguments");
      const std::tuple<Owner*, Arguments...> arguments{static_cast<Owner*>(from_python<Part*>(part)),
                                                       from_python<Arguments>(given[places])...};
      if (python.failure()) return nullptr;
      if constexpr (std::is_void_v<Result>) {
        return std::apply(method, arguments), python.build("");
      } else {
        return to_python(std::apply(method, arguments));
      }
    });
  }
};

}  // namespace frame
