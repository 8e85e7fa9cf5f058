/* Opens and analyses a model's networks. Hardening and leak tracing share this code. */
#ifndef PFMT_PUBLISH_HARDEN_NETWORKS_H
#define PFMT_PUBLISH_HARDEN_NETWORKS_H

#include "model/kcr/plan.h"
#include "publish/harden/analysis.h"
#include "publish/harden/survey.h"

typedef struct {
    pfmt_source source;
    size_t first_tensor; /* the index of its first tensor, counted across all networks */
    pfmt_analysis analysis;
    pfmt_survey survey;
    json_t *plan; /* NULL unless KCR moves this network */
} pfmt_network;

/* A zeroed struct is closed. The struct must not be moved in memory while it is open. */
typedef struct {
    pfmt_model model;
    pfmt_network *items;
    size_t count;
    size_t tensor_count;
    bool is_for_tracing; /* set by the caller before the analysis */
    bool moves_hidden;   /* this and the next field follow from the options of the analysis */
    bool has_deployment;
} pfmt_networks;

/*
 * If the model has several networks, an unsupported network becomes a module, which is stored
 * unchanged.
 */
PFMT_MUST_CHECK pfmt_status pfmt_networks_open(pfmt_networks *networks, const char *path,
                                               pfmt_model_choice choice, pfmt_job *job,
                                               pfmt_error *error);
void pfmt_networks_close(pfmt_networks *networks);

/* Analyses each network. Also finds the model's other modules, which limit what KCR may move. */
PFMT_MUST_CHECK pfmt_status pfmt_networks_analyse(pfmt_networks *networks,
                                                  const pfmt_harden_options *options, pfmt_job *job,
                                                  pfmt_error *error);

/* Replaces the analyses and drops the plans, so that KCR can be planned with other options. */
PFMT_MUST_CHECK pfmt_status pfmt_networks_analyse_again(pfmt_networks *networks,
                                                        const pfmt_harden_options *options,
                                                        pfmt_job *job, pfmt_error *error);

/*
 * Makes the first pass over the networks' weights. Unless `scales` is set, no tensor is scalable.
 */
PFMT_MUST_CHECK pfmt_status pfmt_networks_survey(pfmt_networks *networks,
                                                 pfmt_quantization quantization, bool scales,
                                                 pfmt_job *job, pfmt_error *error);

/*
 * Plans KCR and makes a manifest's "kcr". If KCR can move nothing, this fails. The exception is a
 * pipeline or a model with several networks that is for no deployment; it gets NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_networks_plan(json_t **out, pfmt_networks *networks, bool scales,
                                               pfmt_error *error);

/* Returns the network that holds a tensor. `tensor` is counted across all networks. */
const pfmt_network *pfmt_networks_locate(const pfmt_networks *networks, size_t tensor);

#endif
