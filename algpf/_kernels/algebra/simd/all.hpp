// Every routine, for a file that has chosen the instructions and defined the vector types.
// clang-format off
#include "algebra/simd/field.hpp"
#include "algebra/simd/reduction.hpp"
#include "algebra/simd/replay.hpp"
#include "algebra/simd/power_sums.hpp"
#include "algebra/simd/characteristic.hpp"
#include "algebra/simd/order.hpp"
#include "algebra/simd/spectrum.hpp"
#include "algebra/simd/extrapolation.hpp"
#include "algebra/simd/resultants.hpp"
#include "algebra/simd/interpolation.hpp"
// clang-format on

constexpr Routines all{useful_rows, reduce, bases,       characteristic, matrices,
                       extrapolate, norms,  interpolate, change_order};
