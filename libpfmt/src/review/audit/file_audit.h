/* What an audit gathers about one file. */
#ifndef PFMT_REVIEW_AUDIT_FILE_AUDIT_H
#define PFMT_REVIEW_AUDIT_FILE_AUDIT_H

#include "core/base/memory.h"
#include "model/rules/rules.h"

#define PFMT_HISTOGRAM_BARS 48

typedef struct {
    const char *member;
    const char *name;
    pfmt_import_class kind;
} pfmt_import;

/* The values of a tensor, apart from those that findings name. */
typedef struct {
    const char *member;
    pfmt_tensor tensor;
    double low, high;
    float shares[PFMT_HISTOGRAM_BARS]; /* of equal steps from low to high */
} pfmt_histogram;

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
    bool out_of_memory; /* an allocation failed; callers check this once, at the end */
} pfmt_file_audit;

void pfmt_file_audit_release(pfmt_file_audit *report);

/* The add functions copy every string that can come from the input. */
void pfmt_file_audit_add_finding(pfmt_file_audit *report, pfmt_finding finding);
void pfmt_file_audit_add_import(pfmt_file_audit *report, pfmt_import import);
void pfmt_file_audit_add_histogram(pfmt_file_audit *report, pfmt_histogram histogram);

/* Raises the report's verdict to `verdict`, if it is lower. */
void pfmt_file_audit_raise_verdict(pfmt_file_audit *report, pfmt_verdict verdict);

#endif
