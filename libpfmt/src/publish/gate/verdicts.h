/* What the gate makes of the audit's findings: which stop the signing, and which get a note. */
#ifndef PFMT_PUBLISH_GATE_VERDICTS_H
#define PFMT_PUBLISH_GATE_VERDICTS_H

#include "core/base/name_list.h"
#include "core/base/name_map.h"
#include "model/rules/rules.h"
#include "model/source/tree.h"

typedef enum {
    PFMT_USE_STORED,    /* the file is signed as it is */
    PFMT_USE_CONVERTED, /* only its tensors are signed, so its code and its secrets stay behind */
    PFMT_USE_CONTAINER, /* it holds the other files, and only has to stay unchanged */
} pfmt_file_use;

/* Zeroed verdicts allow no rule, and have no findings. */
typedef struct {
    bool is_allowed[PFMT_RULE_COUNT];
    pfmt_name_list notes[PFMT_RULE_COUNT]; /* the files that are signed in spite of each rule */
    struct pfmt_refusal *refusals;
    size_t refusal_count;
    pfmt_name_map seen; /* each file is named once for each rule */
    pfmt_arena arena;
    pfmt_error failure; /* the first reason why a file could not be judged */
} pfmt_verdicts;

void pfmt_verdicts_release(pfmt_verdicts *verdicts);

PFMT_MUST_CHECK pfmt_status pfmt_verdicts_allow(pfmt_verdicts *verdicts, const char *rule,
                                                pfmt_error *error);

/* `is_misnamed` tells that the content is not what the file's name promises. */
void pfmt_verdicts_add(pfmt_verdicts *verdicts, const pfmt_tree_entry *file, pfmt_file_use use,
                       const pfmt_finding *finding, bool is_misnamed);

/* Fails if anything is refused. The error names the files, and a notice explains each. */
PFMT_MUST_CHECK pfmt_status pfmt_verdicts_check(const pfmt_verdicts *verdicts, pfmt_job *job,
                                                pfmt_error *error);

/* Says what is signed in spite of its findings. */
void pfmt_verdicts_report_notes(const pfmt_verdicts *verdicts, pfmt_job *job);

#endif
