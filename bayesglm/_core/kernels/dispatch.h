/* Compiles loops.h for the baseline and, on x86-64, for AVX2, and picks one at run time. */
#pragma once
#include <stddef.h>

#include "families.h"

#define ROW_BLOCK 1024

#define LOOP(name) name##_baseline
#define TARGET
#include "loops.h"
#undef LOOP
#undef TARGET

#if defined(__x86_64__) && defined(__GNUC__)
#define LOOP(name) name##_wide
#define TARGET __attribute__((target("avx2,fma")))
#include "loops.h"
#define HAS_WIDE() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define PICK(name) (use_wide ? name##_wide : name##_baseline)
#else
#define HAS_WIDE() 0
#define PICK(name) name##_baseline
#endif

static int use_wide = 0;
