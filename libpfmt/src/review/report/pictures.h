/* The pictures of the HTML page, as inline SVG whose colours come from the page's style. */
#ifndef PFMT_REVIEW_REPORT_PICTURES_H
#define PFMT_REVIEW_REPORT_PICTURES_H

#include "review/report/forms.h"

/* Each draws nothing if the report lacks its data. */
void pfmt_draw_histograms(FILE *stream, const pfmt_entry *file);
void pfmt_draw_damage(FILE *stream, const pfmt_entry *file);
void pfmt_draw_changes(FILE *stream, const pfmt_report_diff *diff);

#endif
