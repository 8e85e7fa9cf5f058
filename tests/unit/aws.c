/* Which addresses may be asked for a container's keys. Nothing here makes a connection. */
#include "remote/s3/endpoint.h"
#include "support/program.h"

#define FULL "AWS_CONTAINER_CREDENTIALS_FULL_URI"
#define RELATIVE "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"

/* `expected` is NULL for a value that must be refused. */
static void assert_agent(const char *variable, const char *value, const char *expected)
{
    pfmt_arena arena = {0};
    const char *url;
    unsetenv(RELATIVE);
    setenv(variable, value, 1);
    const pfmt_status status = pfmt_aws_container_endpoint(&url, &arena, NULL);
    unsetenv(variable);
    assert_int_equal(status, expected ? PFMT_OK : PFMT_ERR_USAGE);
    if (expected)
        assert_string_equal(url, expected);
    pfmt_arena_release(&arena);
}

TEST(an_agent_is_local_or_has_tls)
{
    static const char *const allowed[] = {"http://169.254.170.23/v1/credentials",
                                          "http://[fd00:ec2::23]/v1/credentials",
                                          "http://localhost:1338/keys?role=a",
                                          "http://127.0.0.2/",
                                          "http://[::1]:80/",
                                          "https://agent.test/"};
    static const char *const refused[] = {
        "http://agent.test/", "http://127.agent.test/", "http://localhost@agent.test/",
        "http://192.0.2.1/",  "file:///keys",           ""};
    for (size_t index = 0; index < PFMT_COUNT_OF(allowed); index++)
        assert_agent(FULL, allowed[index], allowed[index]);
    for (size_t index = 0; index < PFMT_COUNT_OF(refused); index++)
        assert_agent(FULL, refused[index], NULL);
}

TEST(a_relative_address_stays_at_the_agent_of_ecs)
{
    assert_agent(RELATIVE, "/v2/credentials/id", "http://169.254.170.2/v2/credentials/id");
    assert_agent(RELATIVE, "@agent.test/", NULL);
    assert_agent(RELATIVE, ".agent.test/", NULL);
}

RUN_CASES(CASE(an_agent_is_local_or_has_tls), CASE(a_relative_address_stays_at_the_agent_of_ecs))
