/* The code in PyTorch's programs: TorchScript's source, and the operators that a graph calls. */
#ifndef PFMT_MODEL_FORMATS_PYTORCH_TORCH_CODE_H
#define PFMT_MODEL_FORMATS_PYTORCH_TORCH_CODE_H

#include "model/formats/auditor.h"

/* Judges torch.ops.SPACE.NAME. */
void pfmt_torch_check_operator(const pfmt_auditor *auditor, pfmt_bytes space, pfmt_bytes name);

/* Checks one file of source in a TorchScript zip. */
PFMT_MUST_CHECK pfmt_status pfmt_torchscript_check(const pfmt_auditor *auditor,
                                                   const pfmt_member *member);

#endif
