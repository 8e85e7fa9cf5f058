/* Auditing an ONNX model: where its tensors lie, and whether that is within its folder. */
#ifndef PFMT_MODEL_FORMATS_ONNX_AUDIT_H
#define PFMT_MODEL_FORMATS_ONNX_AUDIT_H

#include "model/formats/auditor.h"

/* Checks the values too, one data file at a time, and so leaves the checkpoint empty. */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_audit(const pfmt_auditor *auditor,
                                            pfmt_checkpoint *checkpoint);

#endif
