/*
 * Audits an ONNX model: checks where its tensors are stored, and that none is outside its folder.
 */
#ifndef PFMT_MODEL_FORMATS_ONNX_ONNX_AUDIT_H
#define PFMT_MODEL_FORMATS_ONNX_ONNX_AUDIT_H

#include "model/formats/auditor.h"

/* Also checks the values, one data file at a time, so the checkpoint is left empty. */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_audit(const pfmt_auditor *auditor,
                                            pfmt_checkpoint *checkpoint);

#endif
