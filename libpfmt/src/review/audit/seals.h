/*
 * Seals in an audit. A seal is checked against the files of its scope, wherever those lie. The
 * files are audited by themselves, as a loader would read them.
 */
#ifndef PFMT_REVIEW_AUDIT_SEALS_H
#define PFMT_REVIEW_AUDIT_SEALS_H

#include "core/container/seals.h"
#include "review/audit/subject.h"

/* Whether the subject is a seal, perhaps a ruined one, and not another program's *.seal. */
PFMT_MUST_CHECK pfmt_status pfmt_subject_is_seal(bool *is_seal, const pfmt_subject *subject);

/* Opens the subject with its scope as its shelf. The input borrows the subject's input and name. */
PFMT_MUST_CHECK pfmt_status pfmt_subject_open_seal(pfmt_input *seal, const pfmt_subject *subject);

/* Verifies the sealed files, and adds a finding for each that is changed, missing or added. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_sealed_files(const pfmt_subject *subject,
                                                      pfmt_reader *reader);

/* Lowers the verdict on a listed file to "repairable", if a listed seal can undo its faults. */
PFMT_MUST_CHECK pfmt_status pfmt_excuse_sealed_damage(const pfmt_subject *subject);

/* Reads the attestations beside the subject in its scope. Leaves `*lines` NULL if it has none. */
PFMT_MUST_CHECK pfmt_status pfmt_subject_load_sidecar(uint8_t **lines, size_t *size,
                                                      const pfmt_subject *subject);

#endif
