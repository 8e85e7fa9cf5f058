/* What an audit gathers about one file. */
#ifndef PFMT_REVIEW_AUDIT_FILE_AUDIT_H
#define PFMT_REVIEW_AUDIT_FILE_AUDIT_H

#include "core/base/memory.h"
#include "model/rules/rules.h"

/* A zeroed report is empty. */
typedef struct {
    pfmt_file_report file;
    pfmt_arena arena;
    pfmt_finding *findings;
    size_t finding_count;
    pfmt_import *imports;
    size_t import_count;
    pfmt_histogram *histograms;
    size_t histogram_count;
    pfmt_reader *reader;
    bool lacks_memory; /* so that adding to it needs no check each time */
} pfmt_file_audit;

void pfmt_file_audit_release(pfmt_file_audit *report);

/* These copy the strings that can come from the input. */
void pfmt_file_audit_add_finding(pfmt_file_audit *report, pfmt_finding finding);
void pfmt_file_audit_add_import(pfmt_file_audit *report, pfmt_import import);
void pfmt_file_audit_add_histogram(pfmt_file_audit *report, pfmt_histogram histogram);

/* Makes the verdict at least this. */
void pfmt_file_audit_conclude(pfmt_file_audit *report, pfmt_verdict verdict);

#endif
