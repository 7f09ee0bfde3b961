// How a part meets Python. As it is made, it asks for its numbers and arrays by name, and offers its methods.
// So each is declared once, here in C++, and compiled.py checks every shape. numpy owns the arrays' memory.
#pragma once
#include "python.h"

namespace frame {

// Each type's letter in numpy.
template <class T>
constexpr char letter_of() {
  if constexpr (std::is_same_v<T, double>) return 'd';
  if constexpr (std::is_same_v<T, float>) return 'f';
  if constexpr (std::is_same_v<T, Complex>) return 'D';
  return std::is_same_v<T, Index> ? 'q' : '?';
}

struct Host {
  void* (*find_array)(const char* name, char letter, bool given, Index axes, const Index* shape);
  void (*take_method)(const char* name, const Definition* definition);

  // One that Python gives as the part is made.
  template <class T = double, class... Sizes>
  Array<T> given(const char* name, Sizes... sizes) {
    return array<T>(name, true, sizes...);
  }

  // One that starts as zeros, and that both sides read and write.
  template <class T = double, class... Sizes>
  Array<T> shared(const char* name, Sizes... sizes) {
    return array<T>(name, false, sizes...);
  }

  double number(const char* name) { return given(name)[0]; }
  Index count(const char* name) { return given<Index>(name)[0]; }
  bool flag(const char* name) { return given<bool>(name)[0]; }

  // Another part, or null.
  template <class Other>
  Other* part(const char* name) {
    return static_cast<Other*>(reinterpret_cast<Part*>(count(name)));
  }

  template <auto method>
  void offer(const char* name) {
    static const Definition definition{name, Method<method>::call};
    take_method(name, &definition);
  }

 private:
  template <class T, class... Sizes>
  Array<T> array(const char* name, bool given, Sizes... sizes) {
    const Index shape[] = {Index(sizes)..., 0};
    void* entries = find_array(name, letter_of<T>(), given, sizeof...(sizes), shape);
    require(entries, name);
    return Array<T>(static_cast<T*>(entries), sizes...);
  }
};

}  // namespace frame
