/* What counts as progress in HTTP, and how long to pause between attempts. */
#include "core/base/clock.h"
#include "remote/http/client.h"

#include <math.h>
#include <sodium.h>
#include <time.h>

#define TICK_SECONDS 0.1
#define FIRST_PAUSE_SECONDS 0.1
#define LONGEST_PAUSE_SECONDS 10

/* An address that has never answered is more likely wrong than busy. */
#define FIRST_CONTACT_SECONDS 3

static pfmt_patience *patience_of(const pfmt_http_client *client)
{
    return &client->settings->remote->patience;
}

void pfmt_http_start_waiting(pfmt_http_client *client)
{
    client->wait = pfmt_wait_start(patience_of(client));
    client->reached = 0;
    client->is_behind = false;
}

void pfmt_http_note_finished(pfmt_http_client *client)
{
    pfmt_patience_renew(patience_of(client));
    pfmt_http_start_waiting(client);
}

void pfmt_http_note_moved(pfmt_http_client *client, pfmt_extent extent)
{
    const uint64_t repeated = pfmt_extent_overlap(extent, (pfmt_extent){0, client->reached}).size;
    client->wait.repeated_size += repeated;
    client->reached = pfmt_max(client->reached, pfmt_extent_end(extent));
    pfmt_patience_count(patience_of(client), extent.size - repeated);
}

pfmt_status pfmt_http_look(pfmt_http_client *client)
{
    const pfmt_remote *remote = client->settings->remote;
    return pfmt_wait_look(&client->wait, remote->job, remote->shown, client->error);
}

static double usual_pause(int attempt)
{
    return fmin(ldexp(FIRST_PAUSE_SECONDS, attempt), LONGEST_PAUSE_SECONDS);
}

/* The pauses are limited too, so that others' progress keeps no hopeless request alive. */
bool pfmt_http_has_patience(const pfmt_http_client *client, int attempt)
{
    pfmt_patience *patience = patience_of(client);
    double paused = 0;
    for (int earlier = 0; earlier < attempt; earlier++)
        paused += usual_pause(earlier);
    if (!patience->allows_retries ||
        (!client->settings->has_answered && paused >= FIRST_CONTACT_SECONDS))
        return false;
    if (usual_pause(attempt) < pfmt_wait_seconds_left(&client->wait))
        return paused < patience->limit;
    pfmt_patience_give_up(patience);
    return false;
}

/* A 429 may tell the time in the header `RateLimit: "NAME";r=0;t=SECONDS` alone. */
static curl_off_t seconds_asked_for(const pfmt_http_client *client)
{
    const char *limit =
        pfmt_http_code(client) == 429 ? pfmt_http_header(client, "RateLimit", 0) : NULL;
    const char *reset = limit ? strstr(limit, ";t=") : NULL;
    curl_off_t seconds = 0;
    curl_easy_getinfo(client->curl, CURLINFO_RETRY_AFTER, &seconds);
    return seconds == 0 && reset ? strtoll(reset + strlen(";t="), NULL, 10) : seconds;
}

pfmt_status pfmt_http_pause(pfmt_http_client *client, int attempt)
{
    const curl_off_t asked = seconds_asked_for(client);
    if (asked > 0 && (double)asked >= pfmt_wait_seconds_left(&client->wait)) {
        pfmt_patience_give_up(patience_of(client));
        return pfmt_fail_hint(
            client->error, PFMT_ERR_IO, "try again then, or let PFMT_RETRY_SECONDS allow that wait",
            "the server asks for a pause of %lld second%s, which would pass the limit of %.0f",
            (long long)asked, pfmt_plural((uint64_t)asked), patience_of(client)->limit);
    }
    const double end = pfmt_clock_now() + fmax((double)asked, usual_pause(attempt));
    for (double left; (left = end - pfmt_clock_now()) > 0;) {
        PFMT_TRY(pfmt_http_look(client));
        nanosleep(&(struct timespec){0, (long)(1e9 * fmin(left, TICK_SECONDS))}, NULL);
    }
    return PFMT_OK;
}

pfmt_status pfmt_http_stand_back(pfmt_http_client *client, double seconds)
{
    const double end = pfmt_clock_now() + seconds * (1 + randombytes_uniform(500) / 1000.0);
    for (double left; (left = end - pfmt_clock_now()) > 0;) {
        PFMT_TRY(pfmt_job_advance(client->settings->remote->job, 0, client->error));
        nanosleep(&(struct timespec){0, (long)(1e9 * fmin(left, TICK_SECONDS))}, NULL);
    }
    pfmt_http_start_waiting(client); /* the server has not kept anyone waiting */
    return PFMT_OK;
}
