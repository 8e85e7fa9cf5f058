/* The pictures of the HTML page, as inline SVG whose colours come from the page's style. */
#ifndef PFMT_REVIEW_REPORT_PICTURES_H
#define PFMT_REVIEW_REPORT_PICTURES_H

#include "review/report/report.h"

/* Each draws nothing if the report lacks its data. */
void picture_histograms(FILE *stream, const json_t *file);
void picture_damage(FILE *stream, const json_t *file);
void picture_changes(FILE *stream, const json_t *report);

#endif
