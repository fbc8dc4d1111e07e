# The hot loops, in the version that suits this processor. `loops.pxi` says what each one does.

# One row of swap scores. With u = slope·link − gradient and D = curvature + stiffness·link², entry
# j is the least of D·t² − 2u·t over lower ≤ t ≤ upper. A NaN curvature bars an entry.
cdef struct ScoreRow:
    const double* link
    const double* curvature
    const double* gradient
    const double* lower  # NULL if no entry has a bound.
    const double* upper
    double slope
    double stiffness

# The candidates' side of message passing.
cdef struct Beliefs:
    Py_ssize_t size
    const float* linear
    const float* lower
    const float* upper
    float* field
    float* chance
    float* total
    float* mean
    float* reply
    float* value
    float* gain

ctypedef Py_ssize_t Count

cdef struct Loops:
    void (*add)(double*, double, const double*, Count) noexcept nogil
    void (*add_rows)(double*, const double*, const double*, Count, Count, Count) noexcept nogil
    void (*subtract_two)(double*, Count, Count, const double*, const double*, const double*,
                         const double*, Count) noexcept nogil
    void (*subtract_product)(double*, const double*, const double*, Count) noexcept nogil
    double (*dot)(const double*, const double*, Count) noexcept nogil
    Count (*margins)(const ScoreRow*, Count, Count, double, double*) noexcept nogil
    void (*lower_to_scores)(const ScoreRow*, double, double*, Count) noexcept nogil
    Count (*pair_margins)(const double*, const double*, const double*, const double*, Count,
                          double, double*) noexcept nogil
    void (*project)(Beliefs*, const float*, const float*, Count, float) noexcept nogil
    void (*score_held)(Beliefs*, float, float, float) noexcept nogil
    float (*choose)(Beliefs*, float, float, float*) noexcept nogil
    float (*spread)(const Beliefs*, float, float) noexcept nogil
    void (*send_back)(Beliefs*, float, float, float) noexcept nogil

cdef Loops loops
