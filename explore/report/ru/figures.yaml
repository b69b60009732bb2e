# Measures, units, methods and verdicts.
Reliability: ВБР
Unreliability: Вероятность отказа
MTTF: Средняя наработка до отказа
Gamma-percent life: Гамма-процентная наработка
"{share} life": Гамма-процентная наработка ({share})
Mean availability: Средний Кг за заданное время
Mean unavailability: Средний Кп за заданное время
Point availability: Кг в конце заданного времени
Availability: Коэффициент готовности Кг
Unavailability: Коэффициент простоя Кп
MTBF: Наработка на отказ
MTTR: Среднее время восстановления
Failure frequency: Параметр потока отказов
Operational readiness: Коэффициент оперативной готовности Ког
Mass: Масса
Cost: Стоимость
Power: Мощность
exact: точно
bounds: границы
simulation: моделирование
met: выполнено
missed: не выполнено
undecided: не определено
"{value} h": "{value} ч"
"{value} /h": "{value} 1/ч"
"{value} kg": "{value} кг"
"{value} W": "{value} Вт"
"{hours} ({years} y)": "{hours} ({years} г.)"
"{hours} ({minutes} min)": "{hours} ({minutes} мин)"
"{first}, {second}": "{first}; {second}"
"missed: {missed}; undecided: {undecided}": "не выполнено: {missed}; не определено: {undecided}"
"not checked: {names}": "не проверено: {names}"
"missed: {names}": "не выполнено: {names}"
"undecided: {names}": "не определено: {names}"
All figures are exact.: Все значения точные.
± marks a simulated figure, with the half-width of its 95% interval.: Знаком ± отмечены результаты моделирования; указана полуширина 95%-го доверительного интервала.
± marks a figure between certain bounds, with half their distance.: Знаком ± отмечены значения в гарантированных границах; указана половина расстояния между ними.
"Required: {limits}.": "Требуется: {limits}."
Working: Идёт расчёт
"… and {count} more in the run folder": "… и ещё {count} в папке результатов"
"warning: {text}": "предупреждение: {text}"
Saved in {folder}: Сохранено в {folder}
Expected failures: Среднее число отказов
