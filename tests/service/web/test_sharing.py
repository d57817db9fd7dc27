import asyncio

from aftershock.service.web.sharing import SharedAnswers


def test_callers_share_an_answer_but_not_a_failure_or_one_that_a_write_outdated():
    answers, calls = SharedAnswers(), []

    async def make():
        calls.append(None)
        await asyncio.sleep(0)
        return 1 / (len(calls) - 1)

    async def ask(times):
        return await asyncio.gather(*(answers.get("a", make) for _ in range(times)), return_exceptions=True)

    async def run():
        failed, shared = await ask(2), await ask(200)
        answers.forget()
        return [type(one) for one in failed], set(shared), await ask(1)

    assert asyncio.run(run()) == ([ZeroDivisionError] * 2, {1.0}, [0.5])
