"""Draw the README's fan chart from the synthetic example: python -m benchmarks.fan_chart."""

from pathlib import Path

import cohortlife
from cohortlife.reports.drawing import image
from cohortlife.reports.fit_charts import expectancy_fan

TARGET = Path(__file__).parents[1] / "docs" / "fan-chart.png"
AGE = 65


def main():
    data = cohortlife.example()
    result = cohortlife.fit(data, bootstrap={"replicates": 50, "paths": 20, "seed": 1})
    summary = result.summary(AGE).query("cohort >= 1900")
    TARGET.write_bytes(image(draw, summary, int(data.years[-1]), as_="png"))


def draw(figure, summary, last_year):
    expectancy_fan(figure, summary, AGE, last_year)
    figure.axes[0].set_title(f"Cohort life expectancy at {AGE}, for a synthetic population")


if __name__ == "__main__":
    main()
