FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY cohortlife cohortlife
COPY workers workers
COPY service service
RUN python -m venv /opt/cohortlife \
    && /opt/cohortlife/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home cohortlife
COPY --from=build /opt/cohortlife /opt/cohortlife
ENV PATH=/opt/cohortlife/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/cohortlife
EXPOSE 8000
CMD ["cohortlife", "api", "--host=0.0.0.0", "--port=8000"]
