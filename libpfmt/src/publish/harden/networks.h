/* The networks of a model, opened and analysed alike for hardening it and for tracing a leak. */
#ifndef PFMT_PUBLISH_HARDEN_NETWORKS_H
#define PFMT_PUBLISH_HARDEN_NETWORKS_H

#include "model/kcr/plan.h"
#include "publish/harden/analysis.h"
#include "publish/harden/survey.h"

typedef struct {
    pfmt_source source;
    size_t first_tensor; /* among those of all the networks */
    pfmt_analysis analysis;
    pfmt_survey survey;
    pfmt_plan plan; /* empty unless KCR moves this network */
} pfmt_network;

/* A zeroed one is closed. It must not move while it is open. */
typedef struct {
    pfmt_model model;
    pfmt_network *items;
    size_t count;
    size_t tensor_count;
} pfmt_networks;

/* One of several networks that cannot be read becomes a module of the model, to be carried. */
PFMT_MUST_CHECK pfmt_status pfmt_networks_open(pfmt_networks *networks, const char *path,
                                               pfmt_model_choice choice, pfmt_job *job,
                                               pfmt_error *error);
void pfmt_networks_close(pfmt_networks *networks);

/* Finds the model's further modules too, since they bear on what KCR may move. */
PFMT_MUST_CHECK pfmt_status pfmt_networks_analyse(pfmt_networks *networks,
                                                  const pfmt_harden_options *options, pfmt_job *job,
                                                  pfmt_error *error);

/* The first pass over their weights. Unless `scales` is set, no tensor counts as scalable. */
PFMT_MUST_CHECK pfmt_status pfmt_networks_survey(pfmt_networks *networks,
                                                 pfmt_quantization quantization, bool scales,
                                                 pfmt_job *job, pfmt_error *error);

/* Gives a manifest its "kcr", unless KCR can move nothing in a model that is whole without it. */
PFMT_MUST_CHECK pfmt_status pfmt_networks_plan(json_t *manifest, pfmt_networks *networks,
                                               bool scales, pfmt_error *error);

/* The network that has the tensor with this index among all. */
const pfmt_network *pfmt_networks_locate(const pfmt_networks *networks, size_t tensor);

#endif
