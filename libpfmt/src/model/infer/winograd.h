/* Winograd's method for 3 x 3 convolutions, which takes a quarter of the multiplications. */
#ifndef PFMT_MODEL_INFER_WINOGRAD_H
#define PFMT_MODEL_INFER_WINOGRAD_H

#include "model/infer/window.h"

/* Whether the method applies to this convolution, and is faster than a plain product. */
bool pfmt_winograd_pays(const pfmt_call *call, const pfmt_window windows[2]);

/* Completes an action that has its inputs and its epilogue, and adds it to the program. */
PFMT_MUST_CHECK pfmt_status pfmt_winograd_emit(const pfmt_call *call, const pfmt_window windows[2],
                                               pfmt_action action, pfmt_error *error);

#endif
