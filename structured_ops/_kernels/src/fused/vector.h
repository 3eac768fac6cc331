/* Real and complex vectors of LANES numbers of type REAL. With one lane, this is standard C. */

#ifndef TARGET
#define TARGET
#endif
#define INLINE static ALWAYS_INLINE TARGET
#define FUNCTION static TARGET

#if LANES == 1
typedef REAL Vector;
#else
typedef REAL Vector __attribute__((vector_size(LANES * sizeof(REAL)), aligned(sizeof(REAL))));
#endif

typedef struct {
    Vector re, im;
} Complex;

INLINE Vector broadcast(REAL value) { return value - (Vector){0}; }

INLINE Complex plus(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }

INLINE Complex minus(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }

INLINE Complex plus_i_times(Complex a, Complex b) { return (Complex){a.re - b.im, a.im + b.re}; }

INLINE Complex minus_i_times(Complex a, Complex b) { return (Complex){a.re + b.im, a.im - b.re}; }

INLINE Complex scaled(Complex a, REAL b) { return (Complex){a.re * b, a.im * b}; }

INLINE Complex swapped(Complex a) { return (Complex){a.im, a.re}; }

INLINE Complex times(Complex a, Complex b)
{
    return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

#if LANES == 1

INLINE void transpose(Vector *rows) { (void)rows; }

INLINE Complex separated(Complex numbers) { return numbers; }

INLINE Complex interleaved(Complex parts) { return parts; }

#else

#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
typedef INTEGER Indices __attribute__((vector_size(sizeof(Vector))));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Indices){__VA_ARGS__})
#endif

/* Shuffles are cheap within a segment of 16 bytes, and of whole segments. */
#define SEGMENT (16 / (int)sizeof(REAL))
#if LANES == 2
#define ZIP_LOW 0, 2
#define ZIP_HIGH 1, 3
#define EVENS 0, 2
#define ODDS 1, 3
#elif LANES == 4 && !defined(TWO_SEGMENTS)
#define ZIP_LOW 0, 4, 1, 5
#define ZIP_HIGH 2, 6, 3, 7
#define EVENS 0, 2, 4, 6
#define ODDS 1, 3, 5, 7
#elif LANES == 4
#define ZIP_LOW 0, 4, 2, 6
#define ZIP_HIGH 1, 5, 3, 7
#define EVENS ZIP_LOW
#define ODDS ZIP_HIGH
#define LOW_SEGMENTS 0, 1, 4, 5
#define HIGH_SEGMENTS 2, 3, 6, 7
#else
#define ZIP_LOW 0, 8, 1, 9, 4, 12, 5, 13
#define ZIP_HIGH 2, 10, 3, 11, 6, 14, 7, 15
#define EVENS 0, 2, 8, 10, 4, 6, 12, 14
#define ODDS 1, 3, 9, 11, 5, 7, 13, 15
#define LOW_SEGMENTS 0, 1, 2, 3, 8, 9, 10, 11
#define HIGH_SEGMENTS 4, 5, 6, 7, 12, 13, 14, 15
#endif

/* Exchanges the second segment of a with the first of b, if vectors have two. */
INLINE void cross_segments(Vector *a, Vector *b)
{
#ifdef TWO_SEGMENTS
    Vector low = SHUFFLE(*a, *b, LOW_SEGMENTS), high = SHUFFLE(*a, *b, HIGH_SEGMENTS);
    *a = low, *b = high;
#else
    (void)a, (void)b;
#endif
}

INLINE void transpose(Vector *rows)
{
    for (int width = 1; width < SEGMENT; width *= 2) {
        Vector zipped[LANES];
        for (int i = 0; i < LANES; i += 2) {
            int from = i / SEGMENT * SEGMENT + i % SEGMENT / 2;
            zipped[i] = SHUFFLE(rows[from], rows[from + SEGMENT / 2], ZIP_LOW);
            zipped[i + 1] = SHUFFLE(rows[from], rows[from + SEGMENT / 2], ZIP_HIGH);
        }
        for (int i = 0; i < LANES; i++)
            rows[i] = zipped[i];
    }
    for (int i = SEGMENT; i < LANES; i++)
        cross_segments(&rows[i - SEGMENT], &rows[i]);
}

/* From LANES complex numbers as NumPy stores them. */
INLINE Complex separated(Complex numbers)
{
    cross_segments(&numbers.re, &numbers.im);
    return (Complex){SHUFFLE(numbers.re, numbers.im, EVENS), SHUFFLE(numbers.re, numbers.im, ODDS)};
}

INLINE Complex interleaved(Complex parts)
{
    Complex numbers = {SHUFFLE(parts.re, parts.im, ZIP_LOW), SHUFFLE(parts.re, parts.im, ZIP_HIGH)};
    cross_segments(&numbers.re, &numbers.im);
    return numbers;
}

#endif
