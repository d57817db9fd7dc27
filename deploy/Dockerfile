# Build from the repository's root: docker build -f deploy/Dockerfile .
FROM python:3.11-slim AS build
WORKDIR /src
COPY deploy/requirements.txt ./
RUN python -m venv /opt/aftershock
RUN /opt/aftershock/bin/pip install --no-cache-dir --requirement requirements.txt
COPY pyproject.toml README.md ./
COPY models models
COPY state state
COPY service service
RUN /opt/aftershock/bin/pip install --no-cache-dir --no-deps . && /opt/aftershock/bin/pip check

FROM python:3.11-slim
COPY --from=build /opt/aftershock /opt/aftershock
USER 10001
ENV PATH=/opt/aftershock/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba PYTHONUNBUFFERED=1
EXPOSE 6066
# A new container compiles its models before it is ready. The check uses no proxy.
HEALTHCHECK --interval=10s --timeout=15s --start-period=120s \
  CMD ["python", "-c", "import http.client as h, sys; c = h.HTTPConnection('127.0.0.1', 6066, timeout=10); c.request('GET', '/readyz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["aftershock"]
CMD ["serve"]
